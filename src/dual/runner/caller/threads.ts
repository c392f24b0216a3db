/** Starts and ends the threads of a runner: the worker at once, and its supervisor when that is needed. */
import type { MessagePort, Worker } from 'node:worker_threads';
import { realNow } from '../../../core/clock.js';
import { warn, WorkerError } from '../../../core/errors.js';
import { currentHost } from '../../../core/host.js';
import { builtin } from '../../../core/node.js';
import { noop } from '../../../core/promises.js';
import { beforeBlocking } from '../../../primitives/shared/sleep.js';
import { inheritedFlags } from '../../loading/flags.js';
import { startThread } from '../../loading/start-thread.js';
import { failedStart, LifelineReader } from '../wire/lifeline.js';
import * as wire from '../wire/protocol.js';
import { startWorker } from '../wire/start-worker.js';

/** The bundled scripts of the two threads, put in by the build, so that no file has to be found. */
declare const SUPERVISOR_SCRIPT: string, WORKER_SCRIPT: string;

/** Each level of sync calls inside the runner may cost two threads. */
const DEEPEST = 8;
/** After this long without news, a blocked caller wants to know whether the worker lives. */
const SILENCE_MS = 400;

export class Threads {
  readonly #flags = inheritedFlags();
  readonly #control: Int32Array;
  readonly #onDeath: (report: wire.ExitReport) => void;
  /** Undefined if the supervisor owns it. */
  readonly #worker: Worker | undefined;
  #supervisor: Worker | undefined;
  /** What a supervisor is started with. Undefined once it has been, or is no longer needed. */
  #unsupervised: wire.SupervisorData | undefined;
  #hasSupervisorFailed = false;
  #isEnding = false;
  #workerError: unknown;
  #lastSignal = -1;
  #silentSince = Infinity;

  constructor(
    memory: SharedArrayBuffer,
    port: MessagePort,
    exitReports: MessagePort,
    onDeath: (report: wire.ExitReport) => void,
  ) {
    if ((currentHost()?.depth ?? 0) >= DEEPEST) {
      const message = `sync calls are nested ${DEEPEST} runners deep. Inside an async function, await other dual functions.`;
      throw new WorkerError('WORKER_LOAD_FAILED', message);
    }
    this.#control = wire.controlOf(memory);
    this.#onDeath = onDeath;
    const { port1: lifeline, port2 } = new (builtin('worker_threads').MessageChannel)();
    const start = {
      data: { source: WORKER_SCRIPT, memory, port, lifeline: port2 },
      argv: process.argv.slice(2),
      flags: this.#flags,
    };
    if (this.#flags.hasPreloads) {
      this.#startSupervisor({ memory, lifeline, exitReports, start }, [port, port2]);
      return;
    }
    this.#worker = startWorker(start)
      .on('error', (error) => (this.#workerError ??= error))
      .on('exit', () => this.#onExit());
    this.#worker.unref();
    this.#unsupervised = { memory, lifeline, exitReports, start: undefined };
    beforeBlocking.add(this.#noteSilence);
  }

  supervise(): void {
    const data = this.#takeLifeline();
    try {
      if (data !== undefined) this.#startSupervisor(data, []);
    } catch (error) {
      // Node has closed a lifeline whose other end is gone, and its `exit` event is yet to come.
      if ((error as Error).name === 'DataCloneError') this.#reportDeath(new LifelineReader());
      else this.#onSupervisorFailed(error);
    }
  }

  /** The worker has given back its permits, and said its last words. */
  onEnded(report: wire.ExitReport): void {
    this.#takeLifeline()?.lifeline.close();
    this.#onDeath(report);
  }

  holdProcess(keep: boolean): void {
    if (!this.#isEnding) this.#worker?.[keep ? 'ref' : 'unref']();
  }

  /** The promise, which holds the process only if `wait`, tells when the threads have ended. */
  end(wait: boolean): Promise<void> {
    this.#isEnding = true;
    if (this.#worker === undefined) this.#supervisor!.postMessage('stop');
    else void this.#worker.terminate();
    // This thread may stay blocked, and the worker's permits must come back all the same.
    if (!wait) this.supervise();
    const running = [this.#worker, this.#supervisor].filter(
      (thread): thread is Worker => thread !== undefined && thread.threadId !== -1,
    );
    for (const thread of running) thread[wait ? 'ref' : 'unref']();
    return Promise.all(
      running.map((thread) => new Promise((resolve) => thread.once('exit', resolve))),
    ).then(noop);
  }

  readonly #noteSilence = (isLast: boolean): void => {
    if (isLast) return this.supervise();
    const signal = Atomics.load(this.#control, wire.SIGNAL);
    this.#silentSince =
      signal === this.#lastSignal ? Math.min(this.#silentSince, realNow()) : Infinity;
    this.#lastSignal = signal;
    if (this.#silentSince !== Infinity && realNow() - this.#silentSince >= SILENCE_MS)
      this.supervise();
  };

  #takeLifeline(): wire.SupervisorData | undefined {
    const data = this.#unsupervised;
    this.#unsupervised = undefined;
    beforeBlocking.delete(this.#noteSilence);
    return data;
  }

  #startSupervisor(workerData: wire.SupervisorData, ports: MessagePort[]): void {
    // It runs none of the user's code, but must be allowed to start a thread.
    const execArgv = this.#flags.execArgv.filter((flag) =>
      /^--(allow-|(experimental-)?permission)/.test(flag),
    );
    if (execArgv.length > 0) execArgv.push('--no-warnings');
    const transferList = [workerData.lifeline, workerData.exitReports, ...ports];
    const flags = { ...this.#flags, execArgv };
    // One that starts late must not get what the program has since put into NODE_OPTIONS.
    const env = workerData.start ? undefined : { NODE_OPTIONS: flags.nodeOptions };
    this.#supervisor = startThread(SUPERVISOR_SCRIPT, flags, { workerData, transferList, env });
    this.#supervisor.on('error', (error) => this.#onSupervisorFailed(error)).unref();
  }

  /** A worker of our own goes on. Only a full heap during a blocked call would now go unnoticed. */
  #onSupervisorFailed(error: unknown): void {
    if (this.#worker === undefined) return this.#onDeath(failedStart(error));
    this.#hasSupervisorFailed = true;
    if (this.#worker.threadId === -1) this.#onExit();
    else if (!this.#isEnding) warn('the supervisor of the sync runner did not start', error);
  }

  /** This thread is not blocked, so it can do a supervisor's job itself. */
  #onExit(): void {
    const data = this.#takeLifeline();
    const { receiveMessageOnPort } = builtin('worker_threads');
    const reader = new LifelineReader();
    for (let next; (next = data && receiveMessageOnPort(data.lifeline));)
      reader.take(next.message as wire.LifelineMessage);
    data?.lifeline.close();
    if (data !== undefined || this.#hasSupervisorFailed) this.#reportDeath(reader);
  }

  #reportDeath(reader: LifelineReader): void {
    const hadStarted = wire.isOnline(this.#control);
    const report = reader.close(hadStarted);
    this.#onDeath(
      hadStarted || this.#workerError === undefined ? report : failedStart(this.#workerError),
    );
    wire.raiseSignal(this.#control);
  }
}
