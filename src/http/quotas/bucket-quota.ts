/** A limit that comes back bit by bit, and whose reset is the time at which it is whole again. */
import type { Quota } from '../responses/quota-headers.js';
import type { Flight } from '../pacing/flight.js';
import { KnownQuota } from './known-quota.js';

/** Most such limits are for a minute. */
const USUAL_REFILL_MS = 60_000;

export class BucketQuota extends KnownQuota {
  #msPerUnit: number | undefined;

  askedFor(time: number, weight: number): number {
    return Math.max(time, this.#timeFor(weight, this.resetAt));
  }

  fitsAt(time: number, weight: number): number {
    return Math.max(time, this.#timeFor(weight, this.#wholeAt));
  }

  override send(flight: Flight): void {
    // The bucket is full again by now, so the calls that no reply has confirmed no longer count.
    if (flight.sentAt >= this.#wholeAt)
      while (this.oldestUnconfirmed) this.confirm(this.oldestUnconfirmed);
    super.send(flight);
  }

  reopenAt(until: number, time: number): void {
    this.resetAt -= this.askedFor(time, 1) - until;
  }

  protected remainingAt(time: number): number {
    return this.whole - Math.max(0, this.resetAt - time) / this.#refillMs;
  }

  protected adopt(quota: Quota, resetAt: number): void {
    this.quota = quota;
    const [lacking, ms] = [this.whole - quota.remaining, quota.resetAfter ?? quota.window];
    if (lacking > 0 && ms) this.#msPerUnit = ms / lacking;
    this.resetAt = ms === undefined ? resetAt + lacking * this.#refillMs : resetAt;
  }

  get #refillMs(): number {
    return this.#msPerUnit ?? USUAL_REFILL_MS / this.whole;
  }

  /** When it is whole again, with the calls that the reading lacks. */
  get #wholeAt(): number {
    const from = Math.max(this.resetAt, this.oldestUnconfirmed?.sentAt ?? -Infinity);
    return from + this.unconfirmedCost * this.#refillMs;
  }

  #timeFor(weight: number, wholeAt: number): number {
    // The small margin keeps a rounding error from delaying a call that just fits.
    return wholeAt - (this.whole - this.costOf(weight)) * this.#refillMs - 1e-6;
  }
}
