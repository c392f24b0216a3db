/**
 * The starts that still count under a rate, for the new windows of a `setRate`.
 *
 * A start that a sliding window still counts has an entry of its own, and so have the latest few. For a bucket,
 * older starts matter too. Those are summed up by stretches of time, so their memory is bounded. A sum has the time
 * of its last start, so a new window can only count it for too long.
 */
import { Cost } from './cost.js';
import type { Meter } from './meter.js';
import { memoryOf, type Weight, type WindowSpec } from './rate-spec.js';

const LATEST_KEPT = 256;
/** How many sums cover the time for which a start matters. */
const STRETCHES = 128;

interface Sum {
  readonly firstNumber: number;
  readonly since: number;
  lastNumber: number;
  time: number;
  readonly cost: Cost;
}

export class StartLog {
  /** From `#first` on. Their numbers have no gaps. */
  #times: number[] = [];
  #costs: (Weight | Cost)[] = [];
  #first = 0;
  #lastNumber = 0;
  readonly #sums: Sum[] = [];
  #longestWindow = 0;
  #memory = 0;

  /** From now on it keeps what counts under `specs`. */
  follow(specs: readonly WindowSpec[]): void {
    this.#longestWindow = Math.max(...specs.map(({ per, burst }) => (burst ? 0 : per)));
    this.#memory = Math.max(...specs.map(memoryOf));
  }

  add(time: number, weight: Weight, startNumber: number): void {
    this.forget(time);
    this.#times.push(time);
    this.#costs.push(weight);
    this.#lastNumber = startNumber;
  }

  /** That start cost `before`, and has turned out to cost `after`. */
  amend(startNumber: number, before: Cost, after: Cost): void {
    const index = startNumber - this.#numberAt(0);
    if (index >= this.#first) return void (this.#costs[index] = after);
    const sum = this.#sums.findLast(({ firstNumber }) => firstNumber <= startNumber);
    sum?.cost.add(after).add(before, -1);
  }

  /** Tells a new meter of every start. */
  replay(meter: Meter): Meter {
    const { spec } = meter;
    for (const { time, cost, lastNumber } of this.#sums)
      meter.record(time, Cost.in(spec, cost), lastNumber);
    for (let n = this.#first; n < this.#times.length; n++)
      meter.record(this.#times[n]!, Cost.in(spec, this.#costs[n]!), this.#numberAt(n));
    return meter;
  }

  /** Drops what no longer counts at `time`, and sums up what only a bucket needs. */
  forget(time: number): void {
    const [times, sums] = [this.#times, this.#sums];
    for (; this.#first < times.length; this.#first++) {
      const at = times[this.#first]!;
      if (at + this.#memory <= time) continue;
      if (at + this.#longestWindow > time || times.length - this.#first <= LATEST_KEPT) break;
      this.#sumUp(this.#first);
    }
    while (sums.length > 0 && sums[0]!.time + this.#memory <= time) sums.shift();
    if (this.#first <= 32 || this.#first * 2 <= times.length) return;
    this.#times = times.slice(this.#first);
    this.#costs = this.#costs.slice(this.#first);
    this.#first = 0;
  }

  #sumUp(index: number): void {
    const [time, number] = [this.#times[index]!, this.#numberAt(index)];
    let sum = this.#sums.at(-1);
    if (sum === undefined || time - sum.since >= this.#memory / STRETCHES) {
      sum = { firstNumber: number, since: time, lastNumber: number, time, cost: new Cost() };
      this.#sums.push(sum);
    }
    sum.lastNumber = number;
    sum.time = time;
    sum.cost.add(this.#costs[index]!);
  }

  #numberAt(index: number): number {
    return this.#lastNumber - (this.#times.length - 1 - index);
  }
}
