/** Our latest calls against one quota, with a running total of their cost. A place in that total is called a unit. */
import type { Flight } from '../pacing/flight.js';

const REMEMBERED = 10_000;

interface Entry {
  readonly flight: Flight;
  readonly at: number;
  readonly cost: number;
  /** With this call. */
  total: number;
}

export class OwnCalls {
  total = 0;
  /** Oldest first. */
  #entries: Entry[] = [];

  /** Calls are forgotten once several times `limit` has been sent after them. */
  add(flight: Flight, at: number, cost: number, limit: number): void {
    this.total += cost;
    const count = this.#entries.push({ flight, at, cost, total: this.total });
    const middle = this.#entries[count >> 1]!;
    if (count >= 2 * REMEMBERED || (count >= 64 && this.total - middle.total > 8 * limit))
      this.#entries = this.#entries.slice(count >> 1);
  }

  remove(flight: Flight): void {
    const entries = this.#entries;
    let index = this.#firstWhere(({ at }) => at >= flight.sentAt);
    while (index < entries.length && entries[index]!.flight !== flight) index++;
    const [removed] = entries.splice(index, 1);
    if (removed === undefined) return;
    this.total -= removed.cost;
    for (; index < entries.length; index++) entries[index]!.total -= removed.cost;
  }

  /** The total of the calls up to `time`. */
  totalAt(time: number): number {
    const later = this.#entries[this.#firstWhere(({ at }) => at > time)];
    return later === undefined ? this.total : later.total - later.cost;
  }

  /** When that unit was sent. It is -Infinity before our first call, and undefined if it has been forgotten. */
  timeOf(unit: number): number | undefined {
    if (unit <= 0) return -Infinity;
    const entry = this.#entries[this.#firstWhere(({ total }) => total >= unit)];
    return entry !== undefined && entry.total - entry.cost < unit ? entry.at : undefined;
  }

  #firstWhere(isReached: (entry: Entry) => boolean): number {
    let [low, high] = [0, this.#entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (isReached(this.#entries[middle]!)) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
