/**
 * The one wait list. It owns parking, abort, timeout and observation; a primitive only decides
 * who goes next, with `peek` and `grant`.
 *
 * A grant resolves a promise and runs no user code, so a primitive's state is never seen half
 * changed, and a long line of synchronous functions does not grow the stack. Code chained to that
 * promise at the time of the call runs in the caller's async context.
 */
import {
  observer,
  type EarlierWaiter,
  type Purpose,
  type Span,
  type Subject,
  type WaiterSource,
} from '../observer.js';
import { noop, promiseToWake } from '../promises.js';
import { Cancellation, type WaitOptions } from './cancellation.js';
import { Fifo, type Line, type LineNode } from './line.js';

/** Every waiter has this one shape, so that the code of the list stays monomorphic. */
export interface Waiter<For extends Purpose = Purpose, Payload = unknown> extends LineNode {
  // There is no `reject`: waking with a rejected promise saves a function for each waiter.
  wake: (value: unknown) => void;
  cancellation: Cancellation | undefined;
  span: Span | undefined;
  readonly purpose: For;
  /** What the primitive needs in order to serve it, such as an item or a call's arguments. */
  readonly payload: Payload;
  /** The `this` of a call. */
  readonly self: unknown;
}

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
    cancellation: undefined,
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
  readonly #onLeave: (waiter: W, reason: unknown) => void;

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
  }

  get size(): number {
    return this.line.size;
  }

  *earlierWaiters(): Generator<EarlierWaiter> {
    for (const owner of this.line) {
      const { purpose, payload, cancellation } = owner;
      const fn = 'fn' in purpose ? purpose.fn : purpose.awaits === undefined && payload;
      yield { purpose, expected: cancellation?.expected === true, fn, owner };
    }
  }

  /** Puts `waiter` in line. The options must have passed `beginWait`. */
  park<T>(waiter: W, options?: WaitOptions, rank = 0): Promise<T> {
    this.line.push(waiter, rank);
    return this.#wait(waiter, options, 0);
  }

  /** Takes back the grant of a waiter that has waited `elapsed` ms. It is first in line again. */
  parkAgain<T>(waiter: W, options: WaitOptions | undefined, elapsed: number): Promise<T> {
    this.line.restore(waiter, 0);
    return this.#wait(waiter, options, elapsed);
  }

  /** The next in line. Never one whose signal has aborted. */
  peek(): W | undefined {
    // Our caller is already serving the line. Calling `onLeave` from here would make it start
    // again, one stack frame deeper for each waiter on the aborted signal.
    while (this.line.peek()?.cancellation?.poll(true));
    return this.line.peek();
  }

  /** Ends the wait well. With `holds`, the waiter's span goes on as a hold. */
  grant(waiter: W, value?: unknown, holds = false): void {
    this.line.remove(waiter);
    waiter.cancellation?.stop();
    if (holds) waiter.span?.hold();
    else waiter.span?.succeed();
    waiter.wake(value);
  }

  /** Takes a waiter out and leaves its promise pending. */
  drop(waiter: W): void {
    this.line.remove(waiter);
    waiter.cancellation?.stop();
    waiter.span?.end();
  }

  fail(waiter: W, reason: unknown): void {
    this.drop(waiter);
    waiter.wake(Promise.reject(reason));
  }

  grantAll(value?: unknown): void {
    for (let head = this.peek(); head; head = this.peek()) this.grant(head, value);
  }

  failAll(reason: unknown): void {
    for (let head = this.peek(); head; head = this.peek()) this.fail(head, reason);
  }

  #wait<T>(waiter: W, options: WaitOptions | undefined, elapsed: number): Promise<T> {
    if (options !== undefined) this.#watch(waiter, options, elapsed);
    if (observer !== undefined) waiter.span = observer.wait(this.#subject, waiter.purpose, options);
    return promiseToWake(waiter);
  }

  #watch(waiter: W, options: WaitOptions, elapsed: number): void {
    const cancel = (reason: unknown, isQuiet?: boolean): void => {
      this.fail(waiter, reason);
      if (!isQuiet) this.#onLeave(waiter, reason);
    };
    waiter.cancellation = new Cancellation({ cancel }, options, this.#subject, elapsed);
  }
}
