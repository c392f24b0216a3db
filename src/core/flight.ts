import type { WaitOptions } from './cancellation.js';
import type { Purpose, Subject } from './observer.js';
import { newWaiter, WaitList } from './wait-list.js';

// Idle, because the work has a span of its own, which is the one to report.
const FOR_THE_RESULT: Purpose = { awaits: 'a shared result', idle: true };

/** One piece of work that several callers await, each with a signal and timeout of their own. */
export class Flight<T> {
  readonly #callers: WaitList;

  /** `onLeave` runs when a caller gives up. The work is unwanted once `callers` is 0. */
  constructor(subject: Subject, onLeave: (reason: unknown) => void) {
    this.#callers = new WaitList(subject, (_caller, reason) => onLeave(reason));
  }

  get callers(): number {
    return this.#callers.size;
  }

  join(options: WaitOptions | undefined): Promise<T> {
    return this.#callers.park(newWaiter(FOR_THE_RESULT), options);
  }

  resolve(value: T): void {
    this.#callers.grantAll(value);
  }

  reject(reason: unknown): void {
    this.#callers.failAll(reason);
  }
}
