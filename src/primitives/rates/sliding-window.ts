import type { Meter } from './meter.js';
import type { WindowSpec } from './rate-spec.js';

/** A list of amounts that can be changed, with sums of its first n in O(log n): a Fenwick tree. */
class RunningSums {
  /** Entry n holds the sum of the `n & -n` amounts up to the n-th. */
  readonly #tree = [0];

  push(amount: number): void {
    const n = this.#tree.length;
    for (let step = 1; step < (n & -n); step *= 2) amount += this.#tree[n - step]!;
    this.#tree.push(amount);
  }

  add(index: number, change: number): void {
    for (let n = index + 1; n < this.#tree.length; n += n & -n) this.#tree[n]! += change;
  }

  sumOfFirst(count: number): number {
    let sum = 0;
    for (let n = count; n > 0; n -= n & -n) sum += this.#tree[n]!;
    return sum;
  }

  /** The index at which the running sum reaches `sum`, or the length if it never does. */
  indexReaching(sum: number): number {
    let index = 0;
    for (let step = 2 ** (31 - Math.clz32(this.#tree.length)); step >= 1; step /= 2) {
      const part = this.#tree[index + step];
      if (part === undefined || part >= sum) continue;
      index += step;
      sum -= part;
    }
    return index;
  }
}

/** A log of starts. One at time t counts from t until, but not at, t + per. */
export class SlidingWindow implements Meter {
  spec: WindowSpec;
  /** When each logged start stops counting. */
  #ends: number[] = [];
  #costs: number[] = [];
  #sums = new RunningSums();
  /** The index of the oldest start that still counts, and the number of the newest. */
  #first = 0;
  #lastNumber = 0;
  /** From this number on, each start has an entry of its own, which can be amended. */
  #firstNumber = 1;
  #used = 0;

  constructor(spec: WindowSpec) {
    this.spec = spec;
  }

  room(time: number): number {
    while (this.#first < this.#ends.length && this.#ends[this.#first]! <= time)
      this.#used -= this.#costs[this.#first++]!;
    if (this.#first > 32 && this.#first * 2 > this.#ends.length) this.#takeUnexpired(this);
    return this.spec.limit - this.#used;
  }

  fitsAt(time: number, cost: number): number {
    const lacking = cost - this.room(time);
    if (lacking <= 0) return time;
    return (
      this.#ends[this.#sums.indexReaching(this.#sums.sumOfFirst(this.#first) + lacking)] ?? Infinity
    );
  }

  record(time: number, cost: number, startNumber: number): void {
    this.#ends.push(time + this.spec.per);
    this.#costs.push(cost);
    this.#sums.push(cost);
    this.#used += cost;
    if (startNumber !== this.#lastNumber + 1) this.#firstNumber = startNumber;
    this.#lastNumber = startNumber;
  }

  amend(_time: number, change: number, startNumber: number): void {
    const index = this.#ends.length - 1 - (this.#lastNumber - startNumber);
    const isOwn = startNumber >= this.#firstNumber && startNumber <= this.#lastNumber;
    if (!isOwn || index < this.#first) return;
    this.#costs[index]! += change;
    this.#sums.add(index, change);
    this.#used += change;
  }

  change(spec: WindowSpec): void {
    this.spec = spec;
  }

  copy(): SlidingWindow {
    const copy = new SlidingWindow(this.spec);
    copy.#takeUnexpired(this);
    copy.#used = this.#used;
    return copy;
  }

  #takeUnexpired(from: SlidingWindow): void {
    this.#ends = from.#ends.slice(from.#first);
    this.#costs = from.#costs.slice(from.#first);
    this.#sums = new RunningSums();
    for (const cost of this.#costs) this.#sums.push(cost);
    this.#first = 0;
  }
}
