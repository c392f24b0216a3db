import { checkPause, complaint } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import { NO_ARGUMENTS, type LimitRequest } from '../../primitives/limits/limit-engine.js';
import { Limiter } from '../../primitives/limits/limiter.js';
import { rateRequest, type RateOptions } from '../../primitives/rates/fixed-rate-engine.js';
import { toWindows, type Rates } from '../../primitives/rates/rate-spec.js';
import { Connection } from '../connection.js';
import type { RedisClient } from '../driver.js';
import { keysFor } from '../keys.js';
import { refuseSync } from '../refuse-sync.js';
import { toRedisSettings, type RedisLimiterOptions } from '../settings.js';
import { RedisRateEngine } from './redis-rate-engine.js';
import type { RedisTicket } from './settlements.js';

function unsupported(what: string): TypeError {
  return complaint(
    new TypeError(
      `RedisRateLimiter does not support ${what}, since only Redis knows the answer. Use tryAcquire.`,
    ),
  );
}

/** One rate for every process that uses `key` on the same Redis: sliding windows, token buckets, or both. */
export class RedisRateLimiter extends Limiter<RateOptions> {
  readonly #engine: RedisRateEngine;

  /** A number is starts a second. With several windows, a start must fit all of them. */
  constructor(client: RedisClient, key: string, rate: Rates, options?: RedisLimiterOptions) {
    const keys = keysFor(key, 'rate', ['log', 'line', 'meters', 'settled']);
    const engine = new RedisRateEngine(
      toRedisSettings(key, options),
      Connection.of(client),
      keys,
      toWindows(rate),
    );
    super(engine);
    this.#engine = engine;
  }

  /** How many wait through this instance. */
  get waiting(): number {
    return this.#engine.waiters.size;
  }

  override run<T>(fn: () => T, options?: RateOptions): Promise<Awaited<T>> {
    refuseSync(this.#engine.subject, options);
    return super.run(fn, options);
  }

  /** Waits for a slot, by default also through an outage. */
  acquire(options?: RateOptions): Promise<void> {
    return this.#call(undefined, options) as Promise<void>;
  }

  /** Like `acquire`, for a start whose weight is a guess. The ticket takes the true cost later. */
  reserve(options?: RateOptions): Promise<RedisTicket> {
    return this.#call(() => this.#engine.ticket(), options) as Promise<RedisTicket>;
  }

  /** Uses a slot if one is free. Unlike a local limiter's, it must be awaited. */
  tryAcquire(options?: RateOptions): Promise<boolean> {
    return attempt(() => this.#engine.tryTake(this.toRequest(undefined, options)));
  }

  /** Changes the rate by which this instance's calls are judged. Past starts still count. */
  setRate(rate: Rates): void {
    this.#engine.setRate(toWindows(rate));
  }

  /** Starts nothing for `ms`, in any process. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#engine.pauseFor(checkPause(ms));
  }

  /** @internal */
  get available(): never {
    throw unsupported('available');
  }

  /** @internal */
  delayFor(): never {
    throw unsupported('delayFor');
  }

  /** @internal */
  protected override toRequest(
    fn: AnyFunction | undefined,
    options: RateOptions | undefined,
  ): LimitRequest {
    return rateRequest(this.#engine.subject, fn, options);
  }

  #call(fn: AnyFunction | undefined, options: RateOptions | undefined): Promise<unknown> {
    refuseSync(this.#engine.subject, options);
    return attempt(() => this.#engine.call(this.toRequest(fn, options), undefined, NO_ARGUMENTS));
  }
}
