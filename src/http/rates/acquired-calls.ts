/**
 * The calls of `acquire` that have had no reply. Replies are paired with them by order, so a call whose reply is never
 * shown would shift every later pair, and keep its share of each quota for good. Such calls must be dropped.
 */
import { ARRIVAL_MS, type Flight } from '../pacing/flight.js';

const LONGEST_MS = 60_000;
const MOST_CALLS = 10_000;

export class AcquiredCalls {
  /** Oldest first. */
  #flights: Flight[] = [];
  #sentAt = -Infinity;
  #repliedAt = -Infinity;

  add(flight: Flight): void {
    // The time from the last call to the last reply is about that of a round trip. After a silence of twice
    // that, as while a quota is spent, no more replies are expected.
    const roundTrip = this.#repliedAt - this.#sentAt;
    if (roundTrip >= 0 && flight.sentAt - this.#repliedAt > 2 * roundTrip + ARRIVAL_MS)
      this.#flights = [];
    this.#sentAt = flight.sentAt;
    if (this.#flights.push(flight) > MOST_CALLS) this.#flights.shift();
  }

  /** Most servers refuse at once, so a refusal is the newest call's. */
  take(isRefusal: boolean, time: number): Flight | undefined {
    const flights = this.#flights;
    this.#repliedAt = time;
    while (flights.length > 0 && flights[0]!.sentAt + LONGEST_MS < time) flights.shift();
    return isRefusal ? flights.pop() : flights.shift();
  }
}
