/** The caller's end of one runner: its threads, memory and ports. It knows nothing of calls. */
import type { MessagePort } from 'node:worker_threads';
import { realNow } from '../../../core/clock.js';
import { builtin } from '../../../core/node.js';
import { sleepOn } from '../../../primitives/shared/sleep.js';
import { hostData } from '../../loading/environment.js';
import { InlineCodec } from '../wire/inline-codec.js';
import * as wire from '../wire/protocol.js';
import { Exchange } from '../wire/questions.js';
import { Spinner, SpinProbes } from '../wire/spinner.js';
import type { Loan } from './loan.js';
import { Serving } from './serving.js';
import { Threads } from './threads.js';

/** A thread that never gets as far as its script cannot say so, so its start has a deadline. */
const START_MS = 20_000;

export class Link {
  readonly #control: Int32Array;
  readonly #requests: InlineCodec;
  readonly #replies: InlineCodec;
  readonly #spinner: Spinner;
  readonly #probes: SpinProbes;
  readonly #port: MessagePort;
  readonly #exitReports: MessagePort;
  readonly #threads: Threads;
  readonly #startedAt = realNow();
  readonly #onMessage: (message: wire.FromWorker | wire.Notice) => void;
  readonly #onDeath: (exitReport: wire.ExitReport) => void;
  #postedSeen = 0;
  #exchange: Exchange | undefined;

  constructor(
    onMessage: (message: wire.FromWorker) => void,
    onDeath: (exitReport: wire.ExitReport) => void,
  ) {
    const { MessageChannel } = builtin('worker_threads');
    const memory = new SharedArrayBuffer(wire.MEMORY_BYTES);
    const calls = new MessageChannel();
    const deaths = new MessageChannel();
    // The thread starts first, so that the rest of the set-up overlaps with its start.
    this.#threads = new Threads(memory, calls.port2, deaths.port2, (exitReport) =>
      this.#onExitReport(exitReport),
    );
    this.#control = wire.controlOf(memory);
    calls.port1.postMessage(hostData());
    Atomics.store(this.#control, wire.INTRODUCED, 1);
    Atomics.notify(this.#control, wire.INTRODUCED);
    this.#spinner = new Spinner();
    this.#probes = new SpinProbes(this.#control);
    this.#requests = new InlineCodec(memory, wire.REQUEST_AREA, wire.AREA_BYTES);
    this.#replies = new InlineCodec(memory, wire.REPLY_AREA, wire.AREA_BYTES);
    this.#onMessage = (message): void => {
      if (message.type === 'supervise') this.#threads.supervise();
      else if (message.type === 'ended') this.#threads.onEnded(message.report);
      else onMessage(message);
    };
    this.#onDeath = onDeath;
    this.#port = calls.port1
      .on('message', this.#onMessage)
      .on('messageerror', (error) => this.#onUnreadable(error));
    this.#exitReports = deaths.port1.on('message', (exitReport: wire.ExitReport) =>
      this.#onExitReport(exitReport),
    );
    this.#port.unref();
    this.#exitReports.unref();
  }

  get isOnline(): boolean {
    return wire.isOnline(this.#control);
  }

  /** Read this before looking for news, and pass it to `sleep`. */
  get signal(): number {
    return Atomics.load(this.#control, wire.SIGNAL);
  }

  isAnswered(id: number): boolean {
    return Atomics.load(this.#control, wire.ANSWERED) === id;
  }

  /** The id of the last request that the worker took. */
  get begun(): number {
    return Atomics.load(this.#control, wire.BEGUN);
  }

  readReply(): unknown {
    return this.#replies.read();
  }

  // Not the port of the calls, which closes with the worker, before the exit report comes.
  keepProcessAlive(keep: boolean): void {
    this.#threads.holdProcess(keep);
    if (keep) this.#exitReports.ref();
    else this.#exitReports.unref();
  }

  post(message: wire.ToWorker): void {
    this.#port.postMessage(message, 'port' in message ? [message.port] : undefined);
    // Sends a lingering worker back to its event loop. It also takes back a request that timed
    // out before the worker saw it.
    if (Atomics.exchange(this.#control, wire.MAILBOX, wire.CLOSED) === wire.OPEN)
      Atomics.notify(this.#control, wire.MAILBOX);
  }

  /** Writes the arguments into shared memory, if they fit. It runs their getters. */
  stage(args: unknown[]): boolean {
    return this.#requests.writeArguments(args);
  }

  /** Puts a blocked call into the mailbox, if that is still open. */
  mail({ id, op, target, audited }: wire.Call): boolean {
    const control = this.#control;
    control[wire.MAIL_ID] = id;
    control[wire.MAIL_OP] = op;
    control[wire.MAIL_TARGET] = target;
    control[wire.MAIL_AUDITED] = Number(audited);
    if (Atomics.compareExchange(control, wire.MAILBOX, wire.OPEN, wire.FULL) !== wire.OPEN)
      return false;
    Atomics.notify(control, wire.MAILBOX);
    return true;
  }

  serve(loan: Loan): Serving {
    if (this.#exchange === undefined) {
      const { port1, port2: port } = new (builtin('worker_threads').MessageChannel)();
      this.#exchange = new Exchange(this.#control, port1, this.#requests, this.#replies);
      this.post({ type: 'questions', port });
    }
    return new Serving(this.#control, this.#exchange, loan);
  }

  /** Says whether news came within a moment. */
  spin(seen: number): boolean {
    const hasNews = this.#spinner.spin(this.#control, wire.SIGNAL, seen);
    this.#probes.note(hasNews);
    return hasNews;
  }

  sleep(seen: number, ms: number): void {
    if (this.isOnline || Atomics.load(this.#control, wire.OWNED) !== 0)
      return sleepOn(this.#control, wire.SIGNAL, seen, ms);
    const left = this.#startedAt + START_MS - realNow();
    if (left > 0) sleepOn(this.#control, wire.SIGNAL, seen, Math.min(ms, left));
    else
      this.#onDeath({
        code: 'WORKER_LOAD_FAILED',
        reason: `did not start within ${START_MS} ms. Check what NODE_OPTIONS preloads`,
      });
  }

  /** Delivers what has arrived, without the event loop. */
  collect(): void {
    const posted = Atomics.load(this.#control, wire.POSTED);
    if (posted !== this.#postedSeen) {
      this.#postedSeen = posted;
      this.#drain();
    }
    if (Atomics.load(this.#control, wire.DEAD) === 0) return;
    const exitReport = builtin('worker_threads').receiveMessageOnPort(this.#exitReports);
    if (exitReport !== undefined) this.#onExitReport(exitReport.message as wire.ExitReport);
  }

  /** Ends both threads. The promise, which holds the process only if `wait`, tells when. */
  close(wait: boolean): Promise<void> {
    Atomics.store(this.#control, wire.RETIRED, 1);
    this.#port.close();
    this.#exitReports.close();
    this.#exchange?.close();
    return this.#threads.end(wait);
  }

  #drain(): void {
    const { receiveMessageOnPort } = builtin('worker_threads');
    for (
      let next = receiveMessageOnPort(this.#port);
      next;
      next = receiveMessageOnPort(this.#port)
    ) {
      this.#onMessage(next.message as wire.FromWorker);
    }
  }

  /** A reply that cannot be read has no id, so its call could only hang. */
  #onUnreadable(error: Error): void {
    this.#onDeath({
      code: 'NOT_CLONEABLE',
      reason: `sent a result that cannot be read: ${error.message}`,
    });
  }

  #onExitReport(exitReport: wire.ExitReport): void {
    // Calls that were answered before the death keep their results.
    this.#drain();
    this.#onDeath(exitReport);
  }
}
