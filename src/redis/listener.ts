/** The second connection, which hears of grants. Waiters get their turn without it too, by polling. */
import { now, Timer } from '../core/clock.js';
import type { Driver, Subscription } from './driver.js';
import { PREFIX } from './keys.js';

/** How long it outlives the last waiter. */
const LINGER_MS = 2000;
const RESUBSCRIBE_MS = 3000;

export interface Hearing {
  onMessage(message: string): void;
  /** Messages may have been missed until now. */
  onReady(): void;
}

export class Listener {
  /** The name of its channel. */
  readonly name: string = `${PREFIX}:wake:${crypto.randomUUID()}`;
  readonly #driver: Driver;
  readonly #owner: Hearing;
  #subscription: Subscription | undefined;
  #isReady = false;
  #retryAt = -Infinity;
  #idleTimer: Timer | undefined;

  constructor(driver: Driver, owner: Hearing) {
    this.#driver = driver;
    this.#owner = owner;
  }

  /**
   * Where grants are to be published. A `!` before it says that we listen on the primary, so that a waiter
   * with no listener there is gone. A cluster counts only the listeners of one node.
   */
  get channel(): string {
    return this.#isReady && !this.#driver.isCluster ? `!${this.name}` : this.name;
  }

  get isOpen(): boolean {
    return this.#subscription !== undefined;
  }

  open(): void {
    this.#idleTimer?.stop();
    if (this.#subscription !== undefined || this.#driver.isClosed || now() < this.#retryAt) return;
    const onEnd = (): void => void (this.#subscription === subscription && this.distrust());
    const { onMessage } = this.#owner;
    const subscription = this.#driver.listen?.(this.name, {
      onMessage,
      onEnd,
    });
    this.#subscription = subscription;
    subscription?.ready.then(() => {
      if (this.#subscription !== subscription) return subscription.close();
      this.#isReady = true;
      this.#owner.onReady();
    }, onEnd);
  }

  /** Closes it, unless it is wanted again soon. */
  rest(): void {
    if (this.#subscription === undefined) return;
    this.#idleTimer?.stop();
    this.#idleTimer = new Timer(LINGER_MS, () => this.close(), false);
  }

  /** It has failed, or seems to be on another server than the scripts. The next one comes after a pause. */
  distrust(): void {
    if (this.#subscription === undefined) return;
    this.close();
    this.#retryAt = now() + RESUBSCRIBE_MS;
  }

  /** The next one connects afresh, and so to the present primary. */
  close(): void {
    const subscription = this.#subscription;
    this.#subscription = undefined;
    this.#isReady = false;
    this.#retryAt = -Infinity;
    this.#idleTimer?.stop();
    subscription?.close();
  }
}
