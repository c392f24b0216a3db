/** The checks of a rate, and the arithmetic of its sliding window. */
import { checkCount, checkFlag, checkKeys, checkNumber } from '../../core/check.js';
import type { Subject } from '../../core/observer.js';

export interface RateSpec {
  /** The most that may start in any span of `per`. */
  limit: number;
  /** Milliseconds. */
  per: number;
  /** With `false`, each start counts 1 whatever its weight: requests beside tokens. */
  weighted?: boolean | undefined;
}

export interface WindowSpec extends RateSpec {
  weighted: boolean;
}

export function checkRate(rate: RateSpec | readonly RateSpec[]): WindowSpec[] {
  const specs: readonly RateSpec[] = Array.isArray(rate) ? rate : [rate];
  if (specs.length === 0) throw new RangeError('rate must have at least one window, got none');
  return specs.map((spec) => {
    checkKeys(spec, ['limit', 'per', 'weighted'], 'rate');
    return {
      limit: checkCount('limit', spec.limit),
      per: checkNumber(
        'per',
        spec.per,
        'finite milliseconds above 0',
        (n) => n > 0 && n < Infinity,
      ),
      weighted: checkFlag('weighted', spec.weighted ?? true),
    };
  });
}

export function checkWeightFits(subject: Subject, specs: WindowSpec[], weight: number): void {
  for (const { limit, per, weighted } of specs) {
    if (weighted && weight > limit) {
      throw new RangeError(
        `weight ${weight} is above the limit ${limit} per ${per} ms of ${subject}. ` +
          'Give a window that counts calls { weighted: false }.',
      );
    }
  }
}

/** A log of starts. One at time t counts from t until, but not at, t + per. */
export class RateWindow {
  readonly #spec: WindowSpec;
  /** When each logged start stops counting. */
  readonly #ends: number[] = [];
  /** The weight of all starts ever logged, up to and including each. */
  readonly #totals: number[] = [];
  #first = 0;
  #expired = 0;
  #total = 0;

  constructor(spec: WindowSpec) {
    this.#spec = spec;
  }

  cost(weight: number): number {
    return this.#spec.weighted ? weight : 1;
  }

  /** The earliest time, from `time` on, at which `cost` more fits. */
  fitsAt(time: number, cost: number): number {
    this.#expire(time);
    const mustExpire = this.#total + cost - this.#spec.limit;
    if (mustExpire <= this.#expired) return time;
    let low = this.#first;
    for (let high = this.#ends.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.#totals[middle]! < mustExpire) low = middle + 1;
      else high = middle;
    }
    return this.#ends[low] ?? Infinity;
  }

  record(time: number, weight: number): void {
    this.#ends.push(time + this.#spec.per);
    this.#totals.push((this.#total += this.cost(weight)));
  }

  #expire(time: number): void {
    const ends = this.#ends;
    while (this.#first < ends.length && ends[this.#first]! <= time) {
      this.#expired = this.#totals[this.#first++]!;
    }
    if (this.#first > 32 && this.#first * 2 > ends.length) {
      ends.splice(0, this.#first);
      this.#totals.splice(0, this.#first);
      this.#first = 0;
    }
  }
}
