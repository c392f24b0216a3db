import { checkPause, nameFrom, type NameOptions } from '../../core/check.js';
import { attempt } from '../../core/promises.js';
import { NO_ARGUMENTS, type AcquireOptions } from '../../primitives/limits/limit-engine.js';
import { Limiter } from '../../primitives/limits/limiter.js';
import { checkRate, type RateSpec } from '../../primitives/rates/rate-window.js';
import { Connection } from '../connection.js';
import type { RedisClient } from '../driver.js';
import { keysFor } from '../keys.js';
import { refuseSync } from '../refuse-sync.js';
import { RedisRateEngine } from './redis-rate-engine.js';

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
      checkRate(rate),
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

  /** Starts nothing for `ms`, in any process. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#engine.pauseFor(checkPause(ms));
  }
}
