import { checkPause, nameFrom, type NameOptions } from '../../core/check.js';
import { attempt } from '../../core/promises.js';
import {
  NO_ARGUMENTS,
  planFor,
  type AcquireOptions,
  type WeightOptions,
} from '../limits/limit-engine.js';
import { Limiter } from '../limits/limiter.js';
import { RateGate } from './rate-engine.js';
import { checkRate, type RateSpec } from './rate-window.js';

/** A strict sliding window over starts: no span of `per` ever holds more than `limit`. */
export class RateLimiter extends Limiter {
  readonly #gate: RateGate;

  /** With several windows, a start must fit all of them. */
  constructor(rate: RateSpec | readonly RateSpec[], options?: NameOptions) {
    const gate = new RateGate(nameFrom(options), checkRate(rate));
    super(gate);
    this.#gate = gate;
  }

  get waiting(): number {
    return this.#gate.waiters.size;
  }

  /** Waits for a slot. After an abort or timeout, none is used. */
  acquire(options?: AcquireOptions): Promise<void> {
    return attempt(
      () => this.#gate.call(planFor(undefined, options), undefined, NO_ARGUMENTS) as Promise<void>,
    );
  }

  /** Uses a slot if one is free and nobody waits, and says whether it did. */
  tryAcquire(options?: WeightOptions): boolean {
    return this.#gate.tryTake(planFor(undefined, options));
  }

  /** Starts nothing for `ms`, as a `Retry-After` header asks. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#gate.pauseFor(checkPause(ms));
  }
}
