import { checkLimit } from '../../core/check.js';
import { attempt } from '../../core/promises.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import {
  toLimiterSettings,
  tryRequest,
  type AcquireOptions,
  type LimiterOptions,
  type WeightOptions,
} from '../limits/limit-engine.js';
import { Limiter } from '../limits/limiter.js';
import { PermitPool } from './permit-pool.js';
import type { Permit } from './permit.js';

/** What the semaphores of one process have in common. */
export abstract class PooledSemaphore<Options extends AcquireOptions> extends Limiter<Options> {
  readonly #pool: PermitPool;

  /** @internal */
  protected constructor(pool: PermitPool) {
    super(pool);
    this.#pool = pool;
  }

  /** May be changed at any time. Shrinking takes nothing from those who hold permits. */
  get capacity(): number {
    return this.#pool.capacity;
  }

  set capacity(value: number) {
    this.#pool.capacity = checkLimit('capacity', value, 0);
  }

  /** Permits that nobody holds. */
  get available(): number {
    return this.#pool.available;
  }

  /** Callers that wait for permits. */
  get waiting(): number {
    return this.#pool.waiters.size;
  }

  /** Waits for a permit. After an abort or timeout, nothing is held. */
  acquire(options?: Options): Promise<Permit> {
    return attempt(() => this.#pool.acquire(this.toRequest(undefined, options)));
  }

  /** Waits until nobody holds a permit or waits for one. It takes nothing, and holds nobody up. */
  idle(options?: WaitOptions): Promise<void> {
    return attempt(() => this.#pool.idle(options));
  }

  /** A permit, if one is free and nobody waits. */
  tryAcquire(options?: WeightOptions): Permit | undefined {
    return this.#pool.tryAcquire(tryRequest(this.#pool.subject, options));
  }
}

/** Limits how much runs at once, first come, first served. */
export class Semaphore extends PooledSemaphore<AcquireOptions> {
  /** `capacity` may be 0, which makes everyone wait, or `Infinity`. */
  constructor(capacity: number, options?: LimiterOptions) {
    super(
      new PermitPool('Semaphore', toLimiterSettings(options), checkLimit('capacity', capacity, 0)),
    );
  }
}

/** A semaphore of one. It is not reentrant. */
export class Mutex extends PooledSemaphore<AcquireOptions> {
  constructor(options?: LimiterOptions) {
    super(new PermitPool('Mutex', toLimiterSettings(options), 1));
  }
}
