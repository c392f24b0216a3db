import { checkPause } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import {
  NO_ARGUMENTS,
  toLimiterSettings,
  TRY_KEYS,
  type LimiterOptions,
  type LimitRequest,
} from '../limits/limit-engine.js';
import { Limiter } from '../limits/limiter.js';
import { FixedRateEngine, rateRequest, type RateOptions } from './fixed-rate-engine.js';
import { checkWeight, toWindows, type Rates, type Weight } from './rate-spec.js';
import { Rate, type Ticket } from './rate.js';
import { StartLog } from './start-log.js';

/**
 * Limits how often things start. A window is strict and sliding: no span of `per` ever holds more than
 * `limit`. With `burst`, it is a token bucket.
 */
export class RateLimiter extends Limiter<RateOptions> {
  readonly #engine: FixedRateEngine;

  /** A number is starts a second. With several windows, a start must fit all of them. */
  constructor(rate: Rates, options?: LimiterOptions) {
    const engine = new FixedRateEngine(
      'RateLimiter',
      toLimiterSettings(options),
      new Rate(toWindows(rate), new StartLog()),
    );
    super(engine);
    this.#engine = engine;
  }

  /** How many callers wait. */
  get waiting(): number {
    return this.#engine.waiters.size;
  }

  /** How many starts of weight 1 fit now. It is 0 during a pause, and while anybody waits. */
  get available(): number {
    return this.#engine.available;
  }

  /** Waits for a slot. After an abort or timeout, none is used. */
  acquire(options?: RateOptions): Promise<void> {
    return this.#call(undefined, options) as Promise<void>;
  }

  /** Like `acquire`, for a start whose weight is a guess. The ticket takes the true cost later. */
  reserve(options?: RateOptions): Promise<Ticket> {
    return this.#call(() => this.#engine.ticket(), options) as Promise<Ticket>;
  }

  /** Uses a slot if one is free and nobody waits, and says whether it did. */
  tryAcquire(options?: Pick<RateOptions, 'weight'>): boolean {
    return this.#engine.tryTake(rateRequest(this.#engine.subject, undefined, options, TRY_KEYS));
  }

  /** Milliseconds until a call of this weight would start, behind those who wait now. It uses nothing. */
  delayFor(weight: Weight | Pick<RateOptions, 'weight'> = 1): number {
    const isOptions =
      typeof weight === 'object' &&
      weight !== null &&
      'weight' in weight &&
      !this.#engine.hasUnit('weight');
    return this.#engine.delayFor(
      checkWeight((isOptions ? (weight.weight ?? 1) : weight) as Weight),
    );
  }

  /** Changes the rate. Past starts still count. A waiter that can no longer ever fit is rejected. */
  setRate(rate: Rates): void {
    this.#engine.setRate(toWindows(rate));
  }

  /** Starts nothing for `ms`, as a `Retry-After` header asks. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#engine.pauseFor(checkPause(ms));
  }

  /** @internal */
  protected override toRequest(
    fn: AnyFunction | undefined,
    options: RateOptions | undefined,
  ): LimitRequest {
    return rateRequest(this.#engine.subject, fn, options);
  }

  #call(fn: AnyFunction | undefined, options: RateOptions | undefined): Promise<unknown> {
    return attempt(() => this.#engine.call(this.toRequest(fn, options), undefined, NO_ARGUMENTS));
  }
}
