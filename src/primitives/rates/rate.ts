/** A rate's windows, and the starts that count against them. Nothing here waits. */
import type { Facts, Subject } from '../../core/observer.js';
import { Cost } from './cost.js';
import type { Meter } from './meter.js';
import type { RatePolicy } from './rate-engine.js';
import { checkTruth, checkWeightFits, costIn, type Weight, type WindowSpec } from './rate-spec.js';
import { SlidingWindow } from './sliding-window.js';
import type { StartLog } from './start-log.js';
import { TokenBucket } from './token-bucket.js';

/** A start whose cost was a guess. */
export interface Ticket {
  /**
   * Replaces the guess with the true cost, higher or lower. Units that it leaves out stay as they are.
   * Nothing is refunded without this call.
   */
  settle(weight: Weight): void;
}

function newMeter(spec: WindowSpec): Meter {
  return spec.burst === undefined ? new SlidingWindow(spec) : new TokenBucket(spec);
}

/** Whether a meter can go on under `next`. A window of another length counts other starts. */
function canFollow(earlier: WindowSpec, next: WindowSpec): boolean {
  if (earlier.unit !== next.unit || earlier.weighted !== next.weighted) return false;
  return earlier.burst === undefined
    ? next.burst === undefined && next.per === earlier.per
    : next.burst !== undefined;
}

export class Rate implements RatePolicy {
  specs: readonly WindowSpec[];
  #meters: Meter[];
  readonly #log: StartLog | undefined;
  #lastNumber = 0;
  #lastWeight: Weight = 1;

  /** A rate needs a `log` if `change` is to be called on it. */
  constructor(specs: readonly WindowSpec[], log?: StartLog) {
    this.specs = specs;
    this.#meters = specs.map(newMeter);
    (this.#log = log)?.follow(specs);
  }

  /** The starts that still count go on counting. A bucket that follows a bucket lacks what that one lacked. */
  change(specs: readonly WindowSpec[], time: number): void {
    const [earlier, log] = [this.#meters, this.#log!];
    log.forget(time);
    this.#meters = specs.map((spec) => {
      const index = earlier.findIndex((meter) => canFollow(meter.spec, spec));
      if (index < 0) return log.replay(newMeter(spec));
      const [meter] = earlier.splice(index, 1);
      meter!.change(spec, time);
      return meter!;
    });
    log.follow((this.specs = specs));
  }

  /** One with the same state, on which to try out future starts. */
  copy(): Rate {
    const copy = new Rate(this.specs);
    copy.#meters = this.#meters.map((meter) => meter.copy());
    copy.#lastNumber = this.#lastNumber;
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
    const number = ++this.#lastNumber;
    this.#lastWeight = weight;
    this.#log?.add(time, weight, number);
    for (const meter of this.#meters) meter.record(time, costIn(meter.spec, weight), number);
  }

  /** Returns a function that settles the start that was recorded last. */
  settler(subject: Subject): (weight: Weight, time: number) => void {
    const [number, guess] = [this.#lastNumber, this.#lastWeight];
    let cost: Cost | undefined;
    return (weight, time) => {
      const before = cost ?? Cost.of(guess);
      const after = (cost = before.settled(checkTruth(subject, this.specs, weight)));
      this.#log?.amend(number, before, after);
      for (const meter of this.#meters)
        meter.amend(time, Cost.in(meter.spec, after) - Cost.in(meter.spec, before), number);
    };
  }
}
