/**
 * A limit with a remainder and a reset. The headers do not tell whether all of it comes back at the reset, or one
 * call's worth. So a call may go in one of three ways:
 *
 * 1. The remainder covers it, less the calls that the reading lacks.
 * 2. The quota's policy has room for it.
 * 3. The reset has passed. Calls then go at the limit's average pace, until a reply tells what has come back.
 *
 * Where other clients share the quota, the remainder must cover a call several times over, or else it is paced.
 */
import type { Flight } from '../pacing/flight.js';
import type { Quota } from '../responses/quota-headers.js';
import { KnownQuota, USUAL_WINDOW_MS } from './known-quota.js';
import { Policy } from './policy.js';
import { Rivals } from './rivals.js';

/** Two replies of one window differ by up to two seconds in its end, as it and `Date` are both rounded. */
const ROUNDING_MS = 2000;
/**
 * Calls go this much slower than the average pace. At exactly that pace some would be refused, as their travel
 * times differ.
 */
const PACE_MARGIN = 1.05;
/** After a reset, a client with rivals leaves gaps this much longer than its share allows. */
const RIVAL_MARGIN = 1.15;

export class WindowQuota extends KnownQuota {
  readonly #policy = new Policy();
  readonly #rivals = new Rivals();
  /** How long the whole limit takes to come back, where the server does not say. */
  #seenWindow = 0;
  /** The cost of our calls so far. `#low` is an earlier reading, since which the quota has never been nearly full. */
  #spent = 0;
  #low: { at: number; level: number } | undefined;
  #lastSentAt = -Infinity;
  /** When the quota will have refilled for the calls that were sent after the reset. */
  #pacedUntil = -Infinity;
  /** A call that was sent before this time tells nothing new by being refused. */
  #judgedAt = Infinity;

  askedFor(time: number, weight: number): number {
    return this.costOf(weight) <= this.quota.remaining
      ? time
      : Math.max(time, Math.min(this.resetAt, this.#byPolicy(time, weight)));
  }

  fitsAt(time: number, weight: number): number {
    const [cost, { remaining }] = [this.costOf(weight), this.quota];
    const margin = this.#rivals.marginAt(time);
    if ((this.unconfirmedCost + cost) * margin <= remaining) return time;
    const byPolicy = this.#byPolicy(time, weight);
    if (margin > 1) {
      const hasRoom = this.unconfirmedCost + cost <= remaining;
      const gap = this.#gapFor(cost);
      const paced = this.#lastSentAt + gap * (hasRoom ? 1 : RIVAL_MARGIN);
      const trusted = this.#policy.isTrusted
        ? Math.max(byPolicy, this.#lastSentAt + gap)
        : Infinity;
      return Math.min(trusted, Math.max(time, hasRoom ? time : this.resetAt, paced));
    }
    const afterReset = Math.max(time, this.resetAt, this.#pacedUntil);
    if (byPolicy === Infinity) return afterReset;
    if (!this.#policy.isTrusted) return Math.max(byPolicy, afterReset);
    // Where the policy rules, one call still goes at the reset, which may bring back more than the policy expects.
    const isScoutOut = this.#lastSentAt >= this.resetAt || this.unconfirmedCost > remaining;
    return isScoutOut ? byPolicy : Math.min(byPolicy, afterReset);
  }

  override send(flight: Flight): void {
    const [time, cost] = [Math.max(flight.sentAt, this.#lastSentAt), this.costOf(flight.weight)];
    const isTrial = this.unconfirmedCost + cost > this.quota.remaining;
    super.send(flight);
    this.#lastSentAt = time;
    this.#spent += cost;
    if (time >= this.resetAt)
      this.#pacedUntil = Math.max(this.#pacedUntil, time) + this.#gapFor(cost);
    this.#policy.send(flight, time, cost, this.whole, isTrial);
  }

  override refund(flight: Flight): void {
    if (this.isUnconfirmed(flight)) this.#spent -= this.costOf(flight.weight);
    super.refund(flight);
    this.#policy.refund(flight);
  }

  override learn(quota: Quota, flight: Flight, time: number): void {
    const isExplained = this.#policy.learn(quota, flight, time);
    const isNews = flight.number > 0 && flight.sentAt >= this.#judgedAt;
    this.#judgedAt = Math.min(this.#judgedAt, time);
    if (flight.outcome !== 'refused') this.#rivals.accepted(this.#crowdSeen(quota, flight));
    else if (isNews && quota.remaining < this.costOf(flight.weight)) {
      this.#judgedAt = time;
      if (!isExplained) this.#rivals.refused(this.#crowdSeen(quota, flight), time, this.#window);
    }
    super.learn(quota, flight, time);
  }

  reopenAt(until: number): void {
    this.resetAt = until;
    this.quota = { ...this.quota, resetAfter: this.quota.resetAfter ?? 0 };
  }

  protected remainingAt(): number {
    return this.quota.remaining;
  }

  protected adopt(quota: Quota, resetAt: number, flight: Flight, time: number): void {
    // If a call has passed and as much remains as before, something has come back.
    const isSameWindow =
      time < this.resetAt &&
      quota.remaining < this.quota.remaining + Number(flight.outcome === 'refused') &&
      resetAt < this.resetAt + ROUNDING_MS;
    this.quota = quota;
    // Servers round up, so the earliest end is the nearest to the truth.
    this.resetAt = isSameWindow ? Math.min(this.resetAt, resetAt) : resetAt;
    if (this.resetAt > time) this.#pacedUntil = Math.min(this.#pacedUntil, this.resetAt);
    if (!quota.window) this.#measureWindow(quota, flight);
  }

  /** While the quota stays low, what we have spent and what remains tell how fast it comes back. */
  #measureWindow({ remaining, resetAfter = 0 }: Quota, { sentAt }: Flight): void {
    const level = remaining + this.#spent - this.unconfirmedCost;
    if (remaining >= this.whole / 2) this.#low = undefined;
    else this.#low ??= { at: sentAt, level };
    const [ms, regained] = this.#low ? [sentAt - this.#low.at, level - this.#low.level] : [0, 0];
    const isMeasured = regained >= 1 && ms > 0;
    this.#seenWindow = Math.max(
      isMeasured ? (ms * this.whole) / (regained + 1) : this.#seenWindow,
      resetAfter,
    );
  }

  #byPolicy(time: number, weight: number): number {
    return this.#rivals.crowd === 1 ? this.#policy.fitsAt(time, this.costOf(weight)) : Infinity;
  }

  get #window(): number {
    return this.quota.window || this.#seenWindow || USUAL_WINDOW_MS;
  }

  #gapFor(cost: number): number {
    const gap = this.quota.limit ? (this.#window * cost) / this.whole : USUAL_WINDOW_MS;
    return gap * PACE_MARGIN * this.#rivals.crowd;
  }

  /** The quota's whole use divided by our own use. Undefined while too little is used to tell. */
  #crowdSeen({ remaining }: Quota, flight: Flight): number | undefined {
    const own = remaining <= 0.75 * this.whole ? this.#policy.ownShare(flight) : undefined;
    return own === undefined ? undefined : (this.whole - remaining) / Math.max(1, own);
  }
}
