import { checkPause, nameFrom, type NameOptions } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import { isPlainObject } from '../../core/values/objects.js';
import {
  NO_ARGUMENTS,
  type AcquireOptions,
  type LimitRequest,
} from '../../primitives/limits/limit-engine.js';
import { Limiter } from '../../primitives/limits/limiter.js';
import { checkRate, type RateSpec, type WindowSpec } from '../../primitives/rates/rate-spec.js';
import { Connection } from '../connection.js';
import type { RedisClient } from '../driver.js';
import { keysFor } from '../keys.js';
import { refuseSync } from '../refuse-sync.js';
import { RedisRateEngine } from './redis-rate-engine.js';

function unsupported(what: string): TypeError {
  return new TypeError(
    `RedisRateLimiter does not support ${what}. It has only sliding windows and plain weights. Use a RateLimiter in one process.`,
  );
}

function checkSharedRate(rate: RateSpec | readonly RateSpec[]): WindowSpec[] {
  const specs = checkRate(rate);
  for (const option of ['burst', 'unit'])
    if (specs.some((spec) => option in spec)) throw unsupported(`the option ${option}`);
  return specs;
}

/** One sliding window for every process that uses `key` on the same Redis. */
export class RedisRateLimiter extends Limiter {
  readonly #engine: RedisRateEngine;

  constructor(
    client: RedisClient,
    key: string,
    rate: RateSpec | readonly RateSpec[],
    options?: NameOptions,
  ) {
    const keys = keysFor(key, 'rate', ['log', 'line']);
    const engine = new RedisRateEngine(
      nameFrom(options) ?? key,
      Connection.of(client),
      keys,
      checkSharedRate(rate),
    );
    super(engine);
    this.#engine = engine;
  }

  /** How many wait through this instance. */
  get waiting(): number {
    return this.#engine.waiters.size;
  }

  override run<T>(fn: () => T, options?: AcquireOptions): Promise<Awaited<T>> {
    refuseSync(this.#engine.subject, options);
    return super.run(fn, options);
  }

  /** Waits for a slot, also through an outage. */
  acquire(options?: AcquireOptions): Promise<void> {
    refuseSync(this.#engine.subject, options);
    return attempt(
      () =>
        this.#engine.call(
          this.toRequest(undefined, options),
          undefined,
          NO_ARGUMENTS,
        ) as Promise<void>,
    );
  }

  /** Uses a slot if one is free. Unlike a local limiter's, it must be awaited. */
  tryAcquire(options?: AcquireOptions): Promise<boolean> {
    return attempt(() => this.#engine.tryTake(this.toRequest(undefined, options)));
  }

  /** Changes the rate by which this instance's calls are judged. Past starts still count. */
  setRate(rate: RateSpec | readonly RateSpec[]): void {
    this.#engine.setRate(checkSharedRate(rate));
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
  reserve(): Promise<never> {
    return Promise.reject(unsupported('reserve'));
  }

  /** @internal */
  protected override toRequest(
    fn: AnyFunction | undefined,
    options: AcquireOptions | undefined,
  ): LimitRequest {
    if (isPlainObject(options?.weight)) throw unsupported('a weight with units');
    return super.toRequest(fn, options);
  }

  /** Starts nothing for `ms`, in any process. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#engine.pauseFor(checkPause(ms));
  }
}
