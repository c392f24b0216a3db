import { checkPause, nameFrom, type NameOptions } from '../../core/check.js';
import { attempt } from '../../core/promises.js';
import {
  NO_ARGUMENTS,
  tryRequest,
  type AcquireOptions,
  type WeightOptions,
} from '../limits/limit-engine.js';
import { Limiter } from '../limits/limiter.js';
import { RateEngine } from './rate-engine.js';
import { checkRate, type RateSpec } from './rate-window.js';

/** A strict sliding window over starts: no span of `per` ever holds more than `limit`. */
export class RateLimiter extends Limiter {
  readonly #engine: RateEngine;

  /** With several windows, a start must fit all of them. */
  constructor(rate: RateSpec | readonly RateSpec[], options?: NameOptions) {
    const engine = new RateEngine(nameFrom(options), checkRate(rate));
    super(engine);
    this.#engine = engine;
  }

  get waiting(): number {
    return this.#engine.waiters.size;
  }

  /** Waits for a slot. After an abort or timeout, none is used. */
  acquire(options?: AcquireOptions): Promise<void> {
    return attempt(
      () =>
        this.#engine.call(
          this.toRequest(undefined, options),
          undefined,
          NO_ARGUMENTS,
        ) as Promise<void>,
    );
  }

  /** Uses a slot if one is free and nobody waits, and says whether it did. */
  tryAcquire(options?: WeightOptions): boolean {
    return this.#engine.tryTake(tryRequest(this.#engine.subject, options));
  }

  /** Starts nothing for `ms`, as a `Retry-After` header asks. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#engine.pauseFor(checkPause(ms));
  }
}
