/**
 * The one wait list. It owns parking, abort, timeout and observation; a primitive only decides
 * who goes next, with `peek` and `grant`.
 *
 * A grant resolves a promise and runs no user code, so a primitive's state is never seen half
 * changed, and a long line of synchronous functions does not grow the stack. Code chained to that
 * promise at the time of the call runs in the caller's async context.
 */
import { QueueFullError, type WaitwiseError } from '../errors.js';
import {
  observer,
  refusal,
  type EarlierWaiter,
  type Purpose,
  type Span,
  type Subject,
  type WaiterSource,
} from '../observer.js';
import { noop, promiseToWake } from '../promises.js';
import { CancelScope } from './cancel-scope.js';
import { Fifo, type Line, type LineNode } from './line.js';
import { anyLoop, TimeSlice } from './time-slice.js';
import type { WaitOptions } from './wait-options.js';

/** Every waiter has this one shape, so that the code of the list stays monomorphic. */
export interface Waiter<For extends Purpose = Purpose, Payload = unknown> extends LineNode {
  // There is no `reject`: waking with a rejected promise saves a function for each waiter.
  wake: (value: unknown) => void;
  scope: CancelScope | undefined;
  span: Span | undefined;
  readonly purpose: For;
  /** What the primitive needs in order to serve it, such as an item or a call's arguments. */
  readonly payload: Payload;
  /** The `this` of a call. */
  readonly self: unknown;
}

/** The purpose of a `join` or `idle`. */
export const FOR_ALL_WORK: Purpose = { awaits: 'all work to end', awaitsAll: true };

export function newWaiter<For extends Purpose, Payload = undefined>(
  purpose: For,
  payload?: Payload,
  self?: unknown,
): Waiter<For, Payload> {
  return {
    prev: undefined,
    next: undefined,
    index: -1,
    wake: noop,
    scope: undefined,
    span: undefined,
    purpose,
    payload: payload as Payload,
    self,
  };
}

export class WaitList<W extends Waiter = Waiter> implements WaiterSource {
  readonly #subject: Subject;
  /** Only for reading. */
  readonly line: Line<W>;
  /** The most that `checkRoom` lets wait. */
  maxWaiting = Infinity;
  readonly #onLeave: (waiter: W, reason: unknown) => void;
  #slice: TimeSlice | undefined;
  /** The waiter that `peek` is asking whether it has aborted. */
  #polled: W | undefined;

  /**
   * `onLeave` runs after an abort or timeout took a waiter out: those behind it may now fit. A list
   * that lives for less than its subject must say so, or the subject would keep it.
   */
  constructor(
    subject: Subject,
    onLeave: (waiter: W, reason: unknown) => void = noop,
    line: Line<W> = new Fifo(),
    isLasting = true,
  ) {
    this.#subject = subject;
    this.#onLeave = onLeave;
    this.line = line;
    if (isLasting) subject.lines.push(this);
    // A short list shares the common time slice, since it has too few grants to come to need its own.
    else this.#slice = anyLoop;
  }

  get size(): number {
    return this.line.size;
  }

  *earlierWaiters(): Generator<EarlierWaiter> {
    for (const owner of this.line) {
      const { purpose, payload, scope, wake: resolve } = owner;
      const fn = purpose.fn ?? (purpose.awaits === undefined && payload);
      yield { purpose, expected: scope?.expected === true, fn, resolve, owner };
    }
  }

  /** Lets timers fire while the line is served without end. */
  get slice(): TimeSlice {
    return (this.#slice ??= new TimeSlice());
  }

  /** The bound, if there is one. */
  get facts(): { maxWaiting?: number } {
    return this.maxWaiting === Infinity ? {} : { maxWaiting: this.maxWaiting };
  }

  get isFull(): boolean {
    return this.line.size >= this.maxWaiting;
  }

  /**
   * Refuses a newcomer if the line is full. `spare` raises the bound by the number of waiters that may not have to
   * wait after all.
   */
  checkRoom(spare = 0): void {
    if (this.line.size >= this.maxWaiting + spare) throw refusal(this.#subject, this.fullError());
  }

  fullError(): QueueFullError {
    const message = `${this.#subject} is full: maxWaiting is ${this.maxWaiting}`;
    return new QueueFullError(message, this.#subject);
  }

  /** Puts `waiter` in line. The options must have passed `beginWait`. */
  park<T>(waiter: W, options?: WaitOptions, rank = 0): Promise<T> {
    this.line.push(waiter, rank);
    if ((options?.signal ?? options?.timeout ?? options?.expected) !== undefined)
      waiter.scope = new CancelScope(options, this.#subject);
    return this.#wait(waiter);
  }

  /** Takes back a waiter's grant. It is first in line again, and its deadline stands. */
  parkAgain<T>(waiter: W): Promise<T> {
    this.line.restore(waiter, 0);
    return this.#wait(waiter);
  }

  /** The next in line. Never one whose signal has aborted. */
  peek(): W | undefined {
    for (;;) {
      const head = this.line.peek();
      if (!head?.scope?.isOver) return head;
      this.#polled = head;
      head.scope.poll();
      this.#polled = undefined;
    }
  }

  /** Ends the wait well. With `holds`, the waiter's span goes on as a hold. */
  grant(waiter: W, value?: unknown, holds = false): void {
    this.grantAtOnce(waiter, this.slice.pace(value), holds);
  }

  /**
   * Like `grant`, but never pauses for timers. It serves a waiter that makes its own pauses, or whose thread is
   * blocked.
   */
  grantAtOnce(waiter: W, value: unknown, holds: boolean): void {
    this.line.remove(waiter);
    waiter.scope?.unwatch();
    if (holds) waiter.span?.hold();
    else waiter.span?.succeed();
    waiter.wake(value);
  }

  /** Takes a waiter out and leaves its promise pending. */
  drop(waiter: W): void {
    this.line.remove(waiter);
    waiter.scope?.unwatch();
    waiter.span?.end();
  }

  /** `scope` is the one that `reason` may come from. */
  fail(waiter: W, reason: unknown, scope?: CancelScope): void {
    const { wake } = waiter;
    const reject = (error: unknown): void => wake(Promise.reject(error));
    waiter.span?.fail(reason, scope?.isOver === true);
    this.drop(waiter);
    if (scope === undefined) reject(reason);
    else scope.reject({ resolve: wake, reject }, reason);
  }

  /** Refuses a waiter that is in line already, when it only now turns out that the waiter should not have joined. */
  refuse(waiter: W, error: WaitwiseError): void {
    refusal(this.#subject, error, waiter.span);
    // It has been counted as refused, so its wait must not count again.
    waiter.span?.end();
    this.fail(waiter, error);
    this.#onLeave(waiter, error);
  }

  grantAll(value?: unknown): void {
    for (let head = this.peek(); head; head = this.peek()) this.grant(head, value);
  }

  failAll(reason: unknown): void {
    for (let head = this.peek(); head; head = this.peek()) this.fail(head, reason);
  }

  #wait<T>(waiter: W): Promise<T> {
    waiter.scope?.watch(this.#leave.bind(this, waiter));
    const promise = promiseToWake<T>(waiter);
    if (observer !== undefined)
      waiter.span = observer.wait(this.#subject, waiter.purpose, waiter.scope?.expected);
    return promise;
  }

  #leave(waiter: W, reason: unknown): void {
    this.fail(waiter, reason, waiter.scope);
    // The caller of `peek` is already serving the line. `onLeave` would make it start again, one stack
    // frame deeper for each waiter on the aborted signal.
    if (waiter !== this.#polled) this.#onLeave(waiter, reason);
  }
}
