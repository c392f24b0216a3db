/** The arithmetic of one window of a rate. Times never go back. */
import type { WindowSpec } from './rate-spec.js';

export interface Meter {
  readonly spec: WindowSpec;
  /** How much fits at `time`. It is below 0 while it is overdrawn. */
  room(time: number): number;
  /** The earliest time, from `time` on, at which `cost` more fits. */
  fitsAt(time: number, cost: number): number;
  /** Starts are numbered without a gap. */
  record(time: number, cost: number, startNumber: number): void;
  /** That start has turned out to cost `change` more. */
  amend(time: number, change: number, startNumber: number): void;
}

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
  readonly spec: WindowSpec;
  /** When each logged start stops counting. */
  #ends: number[] = [];
  #costs: number[] = [];
  #sums = new RunningSums();
  /** The index of the oldest start that still counts, and the number of the newest. */
  #first = 0;
  #lastNumber = 0;
  #used = 0;

  constructor(spec: WindowSpec) {
    this.spec = spec;
  }

  room(time: number): number {
    while (this.#first < this.#ends.length && this.#ends[this.#first]! <= time)
      this.#used -= this.#costs[this.#first++]!;
    if (this.#first > 32 && this.#first * 2 > this.#ends.length) this.#dropExpired();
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
    this.#lastNumber = startNumber;
  }

  amend(_time: number, change: number, startNumber: number): void {
    const index = this.#ends.length - 1 - (this.#lastNumber - startNumber);
    if (index < this.#first || index >= this.#ends.length) return;
    this.#costs[index]! += change;
    this.#sums.add(index, change);
    this.#used += change;
  }

  #dropExpired(): void {
    this.#ends = this.#ends.slice(this.#first);
    this.#costs = this.#costs.slice(this.#first);
    this.#sums = new RunningSums();
    for (const cost of this.#costs) this.#sums.push(cost);
    this.#first = 0;
  }
}

export class TokenBucket implements Meter {
  readonly spec: WindowSpec;
  /** What was missing from a full bucket at `#at`, times `per`, so that whole times stay exact. */
  #debt = 0;
  #at = -Infinity;

  constructor(spec: WindowSpec) {
    this.spec = spec;
  }

  room(time: number): number {
    return this.spec.burst! - this.#debtAt(time) / this.spec.per;
  }

  fitsAt(time: number, cost: number): number {
    const { burst, limit, per } = this.spec;
    // Not from `time`, so that asking again at the answer gives the same answer.
    return Math.max(time, this.#at + (this.#debt + (cost - burst!) * per) / limit);
  }

  record(time: number, cost: number): void {
    this.#debt = Math.max(0, this.#debtAt(time) + cost * this.spec.per);
    this.#at = time;
  }

  amend(time: number, change: number): void {
    this.record(time, change);
  }

  /** Makes a new bucket lack what `earlier` does. Going by its `room` would round. */
  takeOver(earlier: TokenBucket, time: number): void {
    this.#debt = earlier.#debtAt(time) * (this.spec.per / earlier.spec.per);
    this.#at = time;
  }

  #debtAt(time: number): number {
    return Math.max(0, this.#debt - (time - this.#at) * this.spec.limit);
  }
}
