/** The corrections of cost that Redis has yet to confirm. Each has an id, so it can safely be sent again. */
import { now, Timer } from '../../core/clock.js';
import type { Cost } from '../../primitives/rates/cost.js';
import type { Weight } from '../../primitives/rates/rate-spec.js';
import { CONFIRM_MS } from '../poller.js';
import { costText } from './arguments.js';

/** A start on a Redis rate whose cost was a guess. */
export interface RedisTicket {
  /**
   * Replaces the guess with the true cost, as a local ticket does. This limiter's later calls see it. The promise
   * resolves once Redis has it, or after 500 ms without an answer. It never rejects, so it need not be awaited.
   */
  settle(weight: Weight): Promise<void>;
}

/** How long a settlement is sent again, and so how long Redis must remember its id. */
const LIFETIME_MS = 60_000;

/** A start that Redis has logged. */
export interface LoggedStart {
  readonly id: string;
  readonly weight: Weight;
  /** Its score in the log: microseconds on the server's clock. */
  readonly at: number;
  /** When we heard of it, on our clock. */
  readonly heardAt: number;
}

export interface Settlement {
  /** As the script takes it. */
  readonly text: string;
  readonly expiresAt: number;
  /** Ends its caller's wait. */
  readonly done: () => void;
}

export class Settlements {
  readonly #prefix: string;
  #lastId = 0;
  #unsent: Settlement[] = [];

  constructor(prefix: string) {
    this.#prefix = prefix;
  }

  get hasUnsent(): boolean {
    return this.#unsent.length > 0;
  }

  add({ at, heardAt }: LoggedStart, change: Cost): Promise<void> {
    const expiresAt = now() + LIFETIME_MS;
    const deadline = at + Math.round((expiresAt - heardAt) * 1000);
    const text = `${this.#prefix}:${++this.#lastId} ${at} ${deadline} ${costText(change)}`;
    return new Promise((resolve) => {
      const timer = new Timer(CONFIRM_MS, () => resolve());
      this.#unsent.push({ text, expiresAt, done: () => (timer.stop(), resolve()) });
    });
  }

  take(): Settlement[] {
    return this.#unsent.splice(0).filter(({ expiresAt }) => expiresAt > now());
  }

  /** Takes back settlements whose call has failed. They are sent with the next call. */
  putBack(settlements: Settlement[]): void {
    this.#unsent = [...settlements, ...this.#unsent];
  }

  giveUp(): void {
    for (const { done } of this.#unsent.splice(0)) done();
  }
}
