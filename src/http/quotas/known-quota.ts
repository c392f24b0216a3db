/**
 * What is known of one of a server's limits, from replies that may be slow and may come out of order.
 *
 * A reply tells what remained when its call arrived. So the newest reading is that of the call that was sent last,
 * and the calls that were sent after it are taken off. Calls that were sent close together may have overtaken each
 * other, so among those the lowest remainder is the newest.
 */
import type { Quota } from '../responses/quota-headers.js';
import { ARRIVAL_MS, type Flight } from '../pacing/flight.js';

/** Where a server does not say when a limit resets. */
export const USUAL_WINDOW_MS = 1000;
/** One bad header must not shut a limiter for good. */
export const LONGEST_BAN_MS = 86_400_000;
const MOST_UNCONFIRMED = 10_000;

/** By when a call had reached its server, if its reply has come at `time`. */
export function arrivalOf({ isCertain, sentAt }: Flight, time: number): number {
  return isCertain ? Math.min(time, sentAt + ARRIVAL_MS) : time;
}

export abstract class KnownQuota {
  /** The latest reading. */
  quota: Quota;
  resetAt = -Infinity;
  /** When the call of the latest reading was sent, and when its reply came. */
  #asOf = -Infinity;
  #readAt = -Infinity;
  /** The calls that the latest reading may not include, oldest first, and their total cost. */
  readonly #unconfirmed = new Set<Flight>();
  #unconfirmedCost = 0;

  constructor(quota: Quota) {
    this.quota = quota;
  }

  /** The server has not said when it resets, so `resetAt` is our own estimate. */
  get isGuess(): boolean {
    return this.quota.resetAfter === undefined;
  }

  /** No call costs more than the whole limit. The server will say so if it does. */
  costOf(weight: number): number {
    return this.quota.unit.endsWith('requests') ? 1 : Math.min(weight, this.whole);
  }

  /** When the server will have room for a call, even if none is in flight. */
  abstract askedFor(time: number, weight: number): number;

  /** The earliest time, from `time` on, at which a call may be sent. */
  abstract fitsAt(time: number, weight: number): number;

  send(flight: Flight): void {
    if (this.#unconfirmed.size === MOST_UNCONFIRMED) this.confirm(this.oldestUnconfirmed!);
    this.#unconfirmed.add(flight);
    this.#unconfirmedCost += this.#chargeOf(flight);
  }

  /** The call has not counted against this quota. */
  refund(flight: Flight): void {
    this.confirm(flight);
  }

  learn(quota: Quota, flight: Flight, time: number): void {
    this.confirm(flight);
    const lead = flight.isCertain ? flight.sentAt - this.#asOf : 0;
    const isNewer = lead > ARRIVAL_MS || (flight.isCertain && flight.sentAt >= this.#readAt);
    const isLower = quota.remaining <= this.remainingAt(time);
    const isAfterReset = arrivalOf(flight, time) >= this.resetAt;
    if (lead < -ARRIVAL_MS || !(isNewer || isLower || isAfterReset)) return;
    [this.#asOf, this.#readAt] = [Math.max(this.#asOf, flight.sentAt), time];
    for (const earlier of this.#unconfirmed) {
      if (earlier.sentAt >= this.#asOf - ARRIVAL_MS) break;
      this.confirm(earlier);
    }
    // A time in the headers is judged by the reply's date. A number of seconds counts from the call's arrival.
    const from = quota.isDated ? time : arrivalOf(flight, time);
    const resetAt =
      from + Math.min(quota.resetAfter ?? quota.window ?? USUAL_WINDOW_MS, LONGEST_BAN_MS);
    this.adopt(quota, resetAt, flight, time);
  }

  /** The server has said that one call will fit at `until`. Nothing is known about further calls. */
  abstract reopenAt(until: number, time: number): void;

  protected get whole(): number {
    return Math.max(this.quota.limit ?? 0, this.quota.remaining, 1);
  }

  protected get unconfirmedCost(): number {
    return this.#unconfirmedCost;
  }

  protected get oldestUnconfirmed(): Flight | undefined {
    return this.#unconfirmed.values().next().value;
  }

  /** As the server sees it, without the calls that the reading lacks. */
  protected abstract remainingAt(time: number): number;

  protected abstract adopt(quota: Quota, resetAt: number, flight: Flight, time: number): void;

  protected isUnconfirmed(flight: Flight): boolean {
    return this.#unconfirmed.has(flight);
  }

  protected confirm(flight: Flight): void {
    if (this.#unconfirmed.delete(flight)) this.#unconfirmedCost -= this.#chargeOf(flight);
  }

  /** What a call counts in this quota's unit. Unlike its cost, this is not capped by the limit. */
  #chargeOf({ weight }: Flight): number {
    return this.quota.unit.endsWith('requests') ? 1 : weight;
  }
}
