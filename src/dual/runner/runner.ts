/** One runner as its caller sees it: the calls in flight, and what becomes of them when it fails. */
import { realNow, Timer } from '../../core/clock.js';
import { WorkerError, type WorkerErrorCode } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import { stepAside } from '../../primitives/shared/sleep.js';
import { expiryOf, type Bounds } from '../bounds.js';
import { Pending } from '../pending.js';
import { withCallerStack } from './error-shape.js';
import { Link } from './link.js';
import { notCloneable, pack, unpack } from './parcel.js';
import * as wire from './protocol.js';

/** After a timeout, how long the worker has to show that its event loop still turns. */
const GRACE_MS = 250;

/** The result of a method that returned its own instance. */
export const ITSELF: unique symbol = /* @__PURE__ */ Symbol('itself');
/** The result of a blocked call that a dying runner never began. It is safe to send again. */
export const NOT_BEGUN: unique symbol = /* @__PURE__ */ Symbol('not begun');

interface InFlight {
  readonly pending: Pending;
  readonly subject: Subject;
  /** Made in sync mode, so a blocked thread may be waiting for it. */
  readonly overlapped: boolean;
}

export class Runner {
  /** Set once it is gone for good. */
  death: wire.Obituary | undefined;
  /** How many calls in flight are overlapped. */
  overlapped = 0;
  readonly #link = new Link(
    (message) => this.#receive(message),
    (obituary) => this.#died(obituary),
  );
  readonly #targets = new Map<string, number>();
  readonly #inFlight = new Map<number, InFlight>();
  #lastId = 0;
  #lastPing = 0;
  #pulseDue: { at: number; timer: Timer } | undefined;
  /** The last call id as of which the worker had nothing left to do. */
  #idleAt = -1;
  #blockedId = 0;
  #blockedReply: wire.Reply | undefined;
  /** Nothing is on the port, so a request in the mailbox overtakes nothing. */
  #isPortEmpty = false;
  #isWatchingExit = false;

  /** Notices a death that no event has reported yet. */
  get isAlive(): boolean {
    if (this.#pulseDue !== undefined) this.#judgePulse();
    if (this.death === undefined) this.#link.collect();
    return this.death === undefined;
  }

  /** The number by which this runner knows a function. */
  numberOf(where: wire.Target): number {
    const key = JSON.stringify(where);
    let target = this.#targets.get(key);
    if (target === undefined) {
      this.#targets.set(key, (target = this.#targets.size + 1));
      this.#post({ type: 'define', target, where });
    }
    return target;
  }

  forget(handle: number): void {
    if (this.death === undefined) this.#post({ type: 'forget', handle });
  }

  /** Blocks until the result is there. Other calls' results are put aside meanwhile. */
  call(
    op: number,
    target: number,
    args: unknown[],
    subject: Subject,
    bounds: Bounds | undefined,
  ): unknown {
    const link = this.#link;
    const id = this.#nextId();
    let seen = link.signal;
    stepAside();
    if (!this.#mail(id, op, target, args, subject)) this.#send(id, op, target, args, subject, true);
    this.#isPortEmpty = false;
    this.#blockedId = id;
    try {
      for (let hasNews = link.spin(seen); ; hasNews = false) {
        if (!hasNews)
          link.sleep(
            seen,
            bounds === undefined ? Infinity : Math.max(0, bounds.deadline - realNow()),
          );
        seen = link.signal;
        if (!link.has(wire.ANSWERED, id)) link.collect();
        // Asked again, since the answer may have come just before a death that `collect` found.
        if (link.has(wire.ANSWERED, id)) {
          this.#isPortEmpty = true;
          return link.readReply();
        }
        if (this.#blockedReply !== undefined) return this.#open(this.#blockedReply);
        if (this.death !== undefined) return this.#failBlocked(id, subject, this.death);
        if (this.#idleAt === id) throw neverSettles(subject);
        if (bounds !== undefined && realNow() >= bounds.deadline) {
          this.checkPulse();
          throw expiryOf(bounds);
        }
      }
    } finally {
      this.#blockedId = 0;
      this.#blockedReply = undefined;
    }
  }

  /** Sends a call without waiting. Settling the result from outside gives up on it. */
  start(
    op: number,
    target: number,
    args: unknown[],
    subject: Subject,
    overlapped: boolean,
  ): Pending {
    const id = this.#nextId();
    this.#send(id, op, target, args, subject, false);
    const pending = new Pending();
    this.#inFlight.set(id, { pending, subject, overlapped });
    if (overlapped) this.overlapped++;
    this.#holdProcess();
    pending.onSettle(() => this.#take(id));
    return pending;
  }

  /** Blocks for up to `ms`, until there is news of overlapped calls. */
  awaitNews(ms: number): void {
    const seen = this.#link.signal;
    const before = this.overlapped;
    if (!this.isAlive || this.overlapped !== before) return;
    if (this.#idleAt === this.#lastId) this.#failAll(neverSettles, true);
    else this.#link.sleep(seen, ms);
  }

  /** After a timeout: a slow call leaves the runner and its state alone, an endless loop does not. */
  checkPulse(): void {
    if (this.death !== undefined || !this.#link.isOnline || this.#pulseDue !== undefined) return;
    this.#post({ type: 'ping', id: ++this.#lastPing });
    this.#pulseDue = {
      at: realNow() + GRACE_MS,
      timer: new Timer(GRACE_MS, () => this.#judgePulse(), false),
    };
  }

  // The next call waits for the verdict, so that it is not sent to a runner about to be replaced.
  #judgePulse(): void {
    const link = this.#link;
    const { at, timer } = this.#pulseDue!;
    timer.stop();
    this.#pulseDue = undefined;
    for (
      let seen = link.signal;
      link.pong !== this.#lastPing && realNow() < at;
      seen = link.signal
    ) {
      link.sleep(seen, at - realNow());
    }
    if (link.pong === this.#lastPing || !this.isAlive) return;
    void this.stop('was replaced, as a call that timed out kept its thread busy', false);
  }

  stop(reason: string, wait: boolean): Promise<void> {
    return this.#end({ code: 'RUNNER_REPLACED', reason }, wait);
  }

  // Ids wrap within a cell's range, and skip 0, which means none.
  #nextId(): number {
    return (this.#lastId = (this.#lastId % 0x3fffffff) + 1);
  }

  #mail(id: number, op: number, target: number, args: unknown[], subject: Subject): boolean {
    try {
      return this.#isPortEmpty && this.#link.mail(id, op, target, args);
    } catch (problem) {
      throw notCloneable(`an argument of ${subject}`, problem, subject.name);
    }
  }

  #send(
    id: number,
    op: number,
    target: number,
    args: unknown[],
    subject: Subject,
    blocked: boolean,
  ): void {
    try {
      this.#post({ type: 'call', id, op, target, args: packArguments(op, args), blocked });
    } catch (problem) {
      // The worker never heard of this id, and reports of idleness must still match.
      this.#lastId--;
      throw notCloneable(`an argument of ${subject}`, problem, subject.name);
    }
  }

  #post(message: wire.ToWorker): void {
    this.#link.post(message);
    this.#isPortEmpty = false;
  }

  #open(reply: wire.Reply): unknown {
    this.#isPortEmpty = true;
    if (!reply.ok) throw withCallerStack(unpack(reply.outcome));
    return reply.self ? ITSELF : unpack(reply.outcome);
  }

  #failBlocked(id: number, subject: Subject, death: wire.Obituary): unknown {
    if (!this.#link.isOnline || this.#link.has(wire.BEGUN, id) || id === 1)
      throw errorOf(death, subject);
    warnOf(death);
    return NOT_BEGUN;
  }

  #receive(message: wire.FromWorker): void {
    if (message.type === 'idle') {
      this.#idleAt = message.lastId;
      this.#holdProcess();
    } else if (message.id === this.#blockedId) this.#blockedReply = message;
    else
      this.#take(message.id)?.pending.settleSoon(
        message.ok,
        message.self ? ITSELF : unpack(message.outcome),
      );
  }

  #take(id: number): InFlight | undefined {
    const call = this.#inFlight.get(id);
    if (call === undefined) return undefined;
    this.#inFlight.delete(id);
    if (call.overlapped) this.overlapped--;
    this.#holdProcess();
    return call;
  }

  /**
   * Calls that an idle worker cannot finish may still be finished by a later call. So they no
   * longer hold the process, and fail only when this thread has nothing left to do either.
   */
  #holdProcess(): void {
    const isStuck = this.#inFlight.size > 0 && this.#idleAt === this.#lastId;
    this.#link.keepProcessAlive(this.#inFlight.size > 0 && !isStuck);
    if (isStuck === this.#isWatchingExit) return;
    this.#isWatchingExit = isStuck;
    process[isStuck ? 'on' : 'off']('beforeExit', this.#beforeExit);
  }

  readonly #beforeExit = (): void => {
    this.#link.collect();
    if (this.#idleAt === this.#lastId) this.#failAll(neverSettles, false);
    else this.#holdProcess();
  };

  #failAll(errorFor: (subject: Subject) => Error, onlyOverlapped: boolean): void {
    for (const [id, { overlapped, subject }] of this.#inFlight) {
      if (overlapped || !onlyOverlapped)
        this.#take(id)!.pending.settleSoon(false, errorFor(subject));
    }
  }

  #died(obituary: wire.Obituary): void {
    if (this.death === undefined && this.#inFlight.size === 0 && this.#blockedId === 0)
      warnOf(obituary);
    void this.#end(obituary, false);
  }

  #end(obituary: wire.Obituary, wait: boolean): Promise<void> {
    this.death ??= obituary;
    this.#failAll((subject) => errorOf(obituary, subject), false);
    return this.#link.close(wait);
  }
}

/** Leaves out the leading handle or key, so that a path in an error counts the user's own arguments. */
function packArguments(op: number, args: unknown[]): ReturnType<typeof pack> {
  const own = op === wire.CALL ? 0 : op === wire.CONSTRUCT || op === wire.ITERATE_METHOD ? 2 : 1;
  const parcel = pack(own === 0 ? args : args.slice(own), 'arguments');
  return { ...parcel, value: [...args.slice(0, own), ...(parcel.value as unknown[])] };
}

function neverSettles(subject: Subject): WorkerError {
  const message = `${subject} will never finish: its promise is pending, and the runner has no timer, socket or other work left that could settle it.`;
  return new WorkerError('NEVER_SETTLES', message, subject);
}

export function errorOf(
  { code, reason, cause }: wire.Obituary,
  subject: Subject,
  as: WorkerErrorCode = code,
): WorkerError {
  const details =
    cause === undefined ? subject : { name: subject.name, cause: unpack(structuredClone(cause)) };
  return new WorkerError(
    as,
    `${subject} failed because the sync runner ${reason}. The next call starts a new one.`,
    details,
  );
}

/** With no call to fail, the cause would otherwise be lost. */
function warnOf({ code, reason }: wire.Obituary): void {
  process.emitWarning(`between calls, the sync runner ${reason}`, {
    type: 'WaitwiseWarning',
    code,
  });
}
