/** A rate's windows, and the starts that count against them. Nothing here waits. */
import type { Facts, Subject } from '../../core/observer.js';
import { SlidingWindow, TokenBucket, type Meter } from './meters.js';
import type { RatePolicy } from './rate-engine.js';
import {
  checkAmount,
  checkUnits,
  checkWeight,
  checkWeightFits,
  costIn,
  statedCost,
  type Weight,
  type WindowSpec,
} from './rate-spec.js';

/** A start whose cost was a guess. */
export interface Ticket {
  /**
   * Replaces the guess with the true cost, higher or lower. Units that it leaves out stay as they are.
   * Nothing is refunded without this call.
   */
  settle(weight: Weight): void;
}

export class Start {
  /** What `settle` has said since, oldest first. */
  corrections: Weight[] | undefined;

  constructor(
    readonly number: number,
    readonly time: number,
    readonly weight: Weight,
  ) {}

  costIn(spec: WindowSpec): number {
    return (
      this.corrections
        ?.map((weight) => statedCost(spec, weight))
        .findLast((cost) => cost !== undefined) ?? costIn(spec, this.weight)
    );
  }
}

/** How long a start can matter to a window. */
function memoryOf({ limit, per, burst = limit }: WindowSpec): number {
  return Math.max(per, (per * burst) / limit);
}

export class Rate implements RatePolicy {
  specs!: readonly WindowSpec[];
  #meters: Meter[] = [];
  /** The recent starts, from `#first` on, for the windows of a later rate. */
  #log: Start[] = [];
  #first = 0;
  #memory = 0;
  #lastNumber = 0;

  constructor(specs: readonly WindowSpec[]) {
    this.change(specs, 0);
  }

  get latest(): Start | undefined {
    return this.#log.at(-1);
  }

  /** The starts that still count go on counting. A bucket that follows a bucket lacks what that one lacked. */
  change(specs: readonly WindowSpec[], time: number): void {
    this.#forget(time);
    const earlier = this.#meters.filter((meter) => meter instanceof TokenBucket);
    this.#meters = specs.map((spec) => {
      const meter: Meter =
        spec.burst === undefined ? new SlidingWindow(spec) : new TokenBucket(spec);
      const index = earlier.findIndex(
        (old) => old.spec.unit === spec.unit && old.spec.weighted === spec.weighted,
      );
      const [old] = meter instanceof TokenBucket && index >= 0 ? earlier.splice(index, 1) : [];
      if (old !== undefined) (meter as TokenBucket).takeOver(old, time);
      else
        for (const start of this.#log.slice(this.#first))
          meter.record(start.time, start.costIn(spec), start.number);
      return meter;
    });
    this.specs = specs;
    this.#memory = Math.max(...specs.map(memoryOf));
  }

  /** One with the same state, on which to try out future starts. */
  copy(time: number): Rate {
    const copy = new Rate(this.specs);
    [copy.#meters, copy.#log, copy.#lastNumber] = [
      this.#meters,
      this.#log.slice(this.#first),
      this.#lastNumber,
    ];
    copy.change(this.specs, time);
    return copy;
  }

  facts(): Facts {
    return { rate: this.specs };
  }

  check(subject: Subject, weight: Weight): void {
    checkWeightFits(subject, this.specs, weight);
  }

  /** How many starts of weight 1 fit. */
  room(time: number): number {
    // A bucket's level is a fraction, which rounding may leave a hair short.
    return Math.max(
      0,
      Math.floor(Math.min(...this.#meters.map((meter) => meter.room(time))) + 1e-9),
    );
  }

  fitsAt(time: number, weight: Weight): number {
    let at = time;
    for (const meter of this.#meters)
      at = Math.max(at, meter.fitsAt(time, costIn(meter.spec, weight)));
    return at;
  }

  /** From when it is as good as new. */
  idleAt(time: number): number {
    return Math.max(
      ...this.#meters.map((meter) => meter.fitsAt(time, meter.spec.burst ?? meter.spec.limit)),
    );
  }

  record(time: number, weight: Weight): void {
    this.#forget(time);
    const start = new Start(++this.#lastNumber, time, weight);
    this.#log.push(start);
    for (const meter of this.#meters) meter.record(time, costIn(meter.spec, weight), start.number);
  }

  settle(subject: Subject, start: Start, weight: Weight, time: number): void {
    const truth = checkWeight(weight, checkAmount);
    checkUnits(subject, this.specs, truth);
    const before = this.#meters.map(({ spec }) => start.costIn(spec));
    (start.corrections ??= []).push(truth);
    this.#meters.forEach((meter, n) =>
      meter.amend(time, start.costIn(meter.spec) - before[n]!, start.number),
    );
  }

  #forget(time: number): void {
    while (this.#first < this.#log.length && this.#log[this.#first]!.time + this.#memory <= time)
      this.#first++;
    if (this.#first <= 32 || this.#first * 2 <= this.#log.length) return;
    this.#log = this.#log.slice(this.#first);
    this.#first = 0;
  }
}
