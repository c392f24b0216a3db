import { checkLimit, checkNumber } from '../../core/check.js';
import { attempt } from '../../core/promises.js';
import { amended, type AcquireOptions } from '../../primitives/limits/limit-engine.js';
import { Limiter } from '../../primitives/limits/limiter.js';
import { Connection } from '../connection.js';
import type { RedisClient } from '../driver.js';
import { keysFor } from '../keys.js';
import { refuseSync } from '../refuse-sync.js';
import { toRedisSettings, type RedisLimiterOptions } from '../settings.js';
import { LeaseEngine } from './lease-engine.js';
import type { RedisPermit } from './lease.js';

/** The last argument of `RedisSemaphore` and `RedisMutex`. */
export interface RedisSemaphoreOptions extends RedisLimiterOptions {
  /** Milliseconds for which a permit outlives a holder that has died. The default is 10 s. */
  lease?: number | undefined;
}

/** What `RedisSemaphore` and `RedisMutex` have in common. */
export abstract class LeasedSemaphore extends Limiter {
  readonly #engine: LeaseEngine;

  /** @internal */
  protected constructor(
    kind: string,
    client: RedisClient,
    key: string,
    capacity: number,
    options: RedisSemaphoreOptions = {},
  ) {
    const settings = toRedisSettings(key, options, ['lease']);
    const lease = checkNumber(
      'lease',
      options.lease ?? 10_000,
      'whole milliseconds from 100',
      (n) => n >= 100 && Number.isSafeInteger(n),
    );
    const keys = keysFor(key, 'sem', ['state', 'leases', 'line']);
    const engine = new LeaseEngine(
      kind,
      settings,
      Connection.of(client),
      keys,
      checkLimit('capacity', capacity, 0),
      lease,
    );
    super(engine);
    this.#engine = engine;
  }

  /** The limit by which this instance's own requests are judged. */
  get capacity(): number {
    return this.#engine.capacity;
  }

  set capacity(value: number) {
    this.#engine.capacity = checkLimit('capacity', value, 0);
    this.#engine.catchUp();
  }

  /** As of the last reply from Redis. */
  get available(): number {
    return Math.max(0, this.#engine.capacity - this.#engine.used);
  }

  /** How many wait through this instance. */
  get waiting(): number {
    return this.#engine.waiters.size;
  }

  /** Like `Semaphore.run`. `fn` gets the permit, for its `token` and `signal`. It settles once the release has reached Redis, or has failed. */
  override run<T>(fn: (permit: RedisPermit) => T, options?: AcquireOptions): Promise<Awaited<T>> {
    refuseSync(this.#engine.subject, options);
    return super.run(fn as () => T, options);
  }

  /** Waits for a permit, also through an outage. After an abort or timeout, nothing is held. */
  acquire(options?: AcquireOptions): Promise<RedisPermit> {
    refuseSync(this.#engine.subject, options);
    return attempt(
      () => this.#engine.acquire(this.toRequest(undefined, options)) as Promise<RedisPermit>,
    );
  }

  /** A permit, if one is free and nobody waits. Unlike a local semaphore's, it must be awaited. */
  tryAcquire(options?: AcquireOptions): Promise<RedisPermit | undefined> {
    return attempt(() =>
      this.#engine.acquire(amended(this.toRequest(undefined, options), { isTry: true })),
    );
  }
}

/** One limit for every process that uses `key` on the same Redis. */
export class RedisSemaphore extends LeasedSemaphore {
  constructor(client: RedisClient, key: string, capacity: number, options?: RedisSemaphoreOptions) {
    super('RedisSemaphore', client, key, capacity, options);
  }
}

/** A `RedisSemaphore` of one. */
export class RedisMutex extends LeasedSemaphore {
  constructor(client: RedisClient, key: string, options?: RedisSemaphoreOptions) {
    super('RedisMutex', client, key, 1, options);
  }
}
