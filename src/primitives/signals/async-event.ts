import { nameFrom, type NameOptions } from '../../core/check.js';
import { Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { beginWait, type WaitOptions } from '../../core/waiting/cancellation.js';
import { newWaiter, WaitList } from '../../core/waiting/wait-list.js';

/** A flag that can be awaited. */
export class AsyncEvent {
  readonly #subject: Subject;
  readonly #waiters: WaitList;
  #isSet = false;

  constructor(options?: NameOptions) {
    this.#subject = new Subject('AsyncEvent', nameFrom(options), () => ({
      isSet: this.#isSet,
      waiting: this.waiting,
    }));
    this.#waiters = new WaitList(this.#subject);
  }

  get name(): string | undefined {
    return this.#subject.name;
  }

  get isSet(): boolean {
    return this.#isSet;
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  /** Wakes everyone who waits, even if `clear()` follows at once. */
  set(): void {
    this.#isSet = true;
    this.#waiters.grantAll();
  }

  clear(): void {
    this.#isSet = false;
  }

  wait(options?: WaitOptions): Promise<void> {
    return attempt(() => {
      beginWait(options, this.#subject);
      return this.#isSet ? undefined : this.#waiters.park<void>(newWaiter({}), options);
    });
  }
}
