/** One runner as its caller sees it: the calls in flight, and what becomes of them when it fails. */
import { DeadlockError, WorkerError } from '../../../core/errors.js';
import type { Subject } from '../../../core/observer.js';
import { stepAside } from '../../../primitives/shared/sleep.js';
import { timeLeft, type CancelScope } from '../../../core/waiting/cancel-scope.js';
import { noteLoss } from '../../base/copy-audit.js';
import { Pending } from '../../base/pending.js';
import type { Target } from '../../loading/target.js';
import { withCallerStack } from '../wire/error-shape.js';
import { unpack } from '../wire/port-codec.js';
import * as wire from '../wire/protocol.js';
import { errorOf, neverSettles, warnOf } from './failures.js';
import { Link } from './link.js';
import type { Loan } from './loan.js';
import { Sender } from './sender.js';
import { LOOK_MS } from './serving.js';
import { Watchdog } from './watchdog.js';

/** The result of a method that returned its own instance. */
export const ITSELF: unique symbol = /* @__PURE__ */ Symbol.for('waitwise.itself') as never;
/** The result of a call that a dying runner never began. It is safe to send again. */
export const NOT_BEGUN: unique symbol = /* @__PURE__ */ Symbol.for('waitwise.notBegun') as never;

interface InFlight {
  readonly pending: Pending;
  readonly subject: Subject;
  /** Who waits for it: a thread that may block, a promise, or nobody since it timed out. */
  awaiter: 'sync' | 'async' | undefined;
}

export class Runner {
  /** Set once it is gone for good. */
  death: wire.ExitReport | undefined;
  /** How many calls in flight have each kind of awaiter. */
  readonly awaited = { sync: 0, async: 0 };
  readonly #link = new Link(
    (message) => this.#receive(message),
    (exitReport) => this.#died(exitReport),
  );
  readonly #sender = new Sender(this.#link);
  readonly #watchdog = new Watchdog({
    begun: () => this.#link.begun,
    isBehind: () => this.#link.isOnline && this.#link.begun !== this.#sender.lastId,
    ping: () =>
      this.awaited.sync + this.awaited.async === 0 &&
      this.#link.begun === this.#sender.lastId &&
      this.#sender.ping(),
    replace: () =>
      void this.stop('was replaced, as it stayed busy after a call had timed out', false),
  });
  readonly #targets = new Map<string, number>();
  readonly #inFlight = new Map<number, InFlight>();
  /** The last call id as of which the worker had nothing left to do. */
  #idleAt = -1;
  #blockedId = 0;
  #blockedReply: wire.Reply | undefined;
  #isWatchingExit = false;

  /** Notices a death that no event has reported yet. */
  get isAlive(): boolean {
    if (this.death === undefined) this.#link.collect();
    return this.death === undefined;
  }

  /** The number by which this runner knows a function. */
  numberOf(where: Target): number {
    const key = JSON.stringify(where);
    let target = this.#targets.get(key);
    if (target === undefined) {
      this.#targets.set(key, (target = this.#targets.size + 1));
      this.#sender.post({ type: 'define', target, where });
    }
    return target;
  }

  forget(handle: number): void {
    if (this.death === undefined) this.#sender.post({ type: 'forget', handle });
  }

  /** Blocks until the result is there. It serves `loan` meanwhile, and puts other calls' results aside. */
  call(
    op: number,
    target: number,
    args: unknown[],
    subject: Subject,
    scope: CancelScope | undefined,
    loan: Loan,
  ): unknown {
    this.#checkNotServing(subject);
    const [link, sender] = [this.#link, this.#sender];
    let seen = link.signal;
    stepAside();
    const id = (this.#blockedId = sender.send(op, target, args, subject, true, loan));
    const { serving } = sender;
    try {
      for (let hasNews = link.spin(seen); ;) {
        if (!hasNews)
          this.#sleep(seen, Math.max(0, Math.min(timeLeft(scope), serving ? LOOK_MS : Infinity)));
        seen = link.signal;
        link.collect();
        // An answer goes before a death, as it may have come just before one that `collect` found.
        if (link.isAnswered(id)) {
          sender.noteAnswer(id);
          return link.readReply();
        }
        if (this.#blockedReply !== undefined) return this.#open(this.#blockedReply);
        if (this.death !== undefined && this.#canResend(id)) return NOT_BEGUN;
        if (this.death !== undefined) throw errorOf(this.death, subject);
        if (this.#idleAt === sender.lastId) throw neverSettles(subject);
        if (timeLeft(scope) <= 0) {
          this.#giveUpOn(id);
          throw scope!.reason;
        }
        hasNews = serving?.answerOne() === true && link.spin(seen);
      }
    } catch (error) {
      if (error instanceof WorkerError && error.code === 'INTERRUPTED') this.#giveUpOn(id);
      throw error;
    } finally {
      this.#blockedId = 0;
      this.#blockedReply = undefined;
      sender.endServing();
    }
  }

  /** Sends a call without waiting. After `giveUp`, it no longer holds the process. If the call fills `loan`, it is not sent. */
  start(
    op: number,
    target: number,
    args: unknown[],
    subject: Subject,
    awaiter: 'sync' | 'async',
    loan?: Loan,
  ): { pending: Pending; giveUp: () => void } | undefined {
    if (awaiter === 'sync') this.#checkNotServing(subject);
    const id = this.#sender.send(op, target, args, subject, false, loan);
    if (id === 0) return undefined;
    const call: InFlight = { pending: new Pending(), subject, awaiter };
    this.#inFlight.set(id, call);
    this.awaited[awaiter]++;
    this.#holdProcess();
    const giveUp = (): void => {
      if (!this.#inFlight.has(id)) return;
      this.#stopAwaiting(call);
      this.#watchdog.suspect(id);
    };
    return { pending: call.pending, giveUp };
  }

  /**
   * Blocks for up to `ms`, until there is news of overlapped calls. With `hasNothingElse`, this thread
   * has nothing else to start, so calls that an idle worker cannot finish have failed.
   */
  awaitNews(ms: number, hasNothingElse: boolean): void {
    if (ms > 0) this.#checkNotServing('a wait for a started call');
    const seen = this.#link.signal;
    const before = this.awaited.sync;
    if (!this.isAlive || this.awaited.sync !== before) return;
    if (hasNothingElse && this.#idleAt === this.#sender.lastId) this.#failIdle('sync');
    else this.#sleep(seen, ms);
  }

  /** A wait for a future has timed out, though the future is still wanted. */
  suspectOverlapped(): void {
    for (const [id, { awaiter }] of this.#inFlight)
      if (awaiter === 'sync') this.#watchdog.suspect(id);
  }

  stop(reason: string, isFinal: boolean): Promise<void> {
    return this.#end({ code: 'RUNNER_REPLACED', reason }, isFinal);
  }

  #sleep(seen: number, ms: number): void {
    this.#link.sleep(seen, Math.min(ms, this.#watchdog.look()));
  }

  /** The call may go on, and may be stuck. */
  #giveUpOn(id: number): void {
    this.#sender.ping(id);
    this.#watchdog.suspect(id);
  }

  /** The worker is blocked until the callback that this thread is running has returned. */
  #checkNotServing(subject: Subject | string): void {
    if (this.#sender.serving === undefined) return;
    const message = `${subject} needs the sync runner, which is waiting for the dual.proxy that makes this call. Make the call before or after, or inside the function that runs there.`;
    throw new DeadlockError(message, typeof subject === 'string' ? undefined : subject);
  }

  #open(reply: wire.Reply): unknown {
    this.#sender.noteAnswer(reply.id);
    if (!reply.ok) throw withCallerStack(unpack(reply.outcome));
    return reply.self ? ITSELF : unpack(reply.outcome);
  }

  /** Whether a worker that did take requests ended before this one. */
  #canResend(id: number): boolean {
    const { begun } = this.#link;
    const ahead = (id - begun + wire.ID_RANGE) % wire.ID_RANGE;
    return begun !== 0 && ahead > 0 && ahead < wire.ID_RANGE / 2;
  }

  #receive(message: wire.FromWorker): void {
    if (message.type === 'idle') {
      this.#idleAt = message.lastId;
      if (message.lastId === this.#sender.lastId) {
        this.#failIdle(undefined);
        this.#watchdog.overdue.clear();
      }
      return this.#holdProcess();
    }
    if (message.lossy) noteLoss();
    if (message.id === this.#blockedId) this.#blockedReply = message;
    else
      this.#take(message.id)?.pending.settleSoon(
        message.ok,
        message.self ? ITSELF : unpack(message.outcome),
      );
  }

  #take(id: number): InFlight | undefined {
    const call = this.#inFlight.get(id);
    this.#inFlight.delete(id);
    this.#watchdog.overdue.delete(id);
    if (call !== undefined) this.#stopAwaiting(call);
    return call;
  }

  #stopAwaiting(call: InFlight): void {
    if (call.awaiter !== undefined) this.awaited[call.awaiter]--;
    call.awaiter = undefined;
    this.#holdProcess();
  }

  /**
   * Calls that an idle worker cannot finish may still be finished by a later call. So they no
   * longer hold the process, and fail only when this thread has nothing left to do either.
   */
  #holdProcess(): void {
    const isAwaited = this.awaited.sync + this.awaited.async > 0;
    const isStuck = isAwaited && this.#idleAt === this.#sender.lastId;
    this.#link.keepProcessAlive(isAwaited && !isStuck);
    if (isStuck === this.#isWatchingExit) return;
    this.#isWatchingExit = isStuck;
    process[isStuck ? 'on' : 'off']('beforeExit', this.#beforeExit);
  }

  readonly #beforeExit = (): void => {
    this.#link.collect();
    if (this.#idleAt !== this.#sender.lastId) return this.#holdProcess();
    this.#failIdle('sync');
    this.#failIdle('async');
  };

  #failIdle(awaiter: InFlight['awaiter']): void {
    for (const [id, call] of this.#inFlight) {
      if (call.awaiter === awaiter)
        this.#take(id)!.pending.settleSoon(false, neverSettles(call.subject));
    }
  }

  #died(exitReport: wire.ExitReport): void {
    const willFail = (id: number): boolean => id !== 0 && !this.#canResend(id);
    const isAnswered = this.#blockedReply !== undefined || this.#link.isAnswered(this.#blockedId);
    const failsACall =
      (!isAnswered && willFail(this.#blockedId)) ||
      [...this.#inFlight].some(([id, { awaiter }]) => awaiter && willFail(id));
    if (this.death === undefined && !failsACall) warnOf(exitReport);
    void this.#end(exitReport, false);
  }

  /** `isFinal` is a shutdown, after which nothing is sent again. */
  #end(exitReport: wire.ExitReport, isFinal: boolean): Promise<void> {
    this.death ??= exitReport;
    const closed = this.#link.close(isFinal);
    for (const [id, { pending, subject, awaiter }] of this.#inFlight) {
      const isResent = !isFinal && awaiter !== undefined && this.#canResend(id);
      this.#take(id);
      pending.settleSoon(isResent, isResent ? NOT_BEGUN : errorOf(exitReport, subject));
    }
    this.#watchdog.overdue.clear();
    return closed;
  }
}
