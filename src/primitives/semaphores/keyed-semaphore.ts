import { checkLimit } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import { KeyedEngine, KeyedLimiter, type KeyParts } from '../limits/keyed-limiter.js';
import {
  callersRequest,
  toLimiterSettings,
  tryRequest,
  type AcquireOptions,
  type LimitEngine,
  type LimiterOptions,
  type LimitRequest,
  type WeightOptions,
} from '../limits/limit-engine.js';
import { PermitPool } from './permit-pool.js';
import type { Permit } from './permit.js';

/** The pool of one key, which is needed while somebody holds or awaits it. */
class KeyPool extends PermitPool {
  readonly #whole: LimitEngine;
  readonly #review: () => void;

  constructor({ whole, settings, line, traits, review }: KeyParts, capacity: number) {
    super(whole.subject.kind, settings, capacity, line, traits);
    this.#whole = whole;
    this.#review = review;
  }

  get neededUntil(): number {
    return this.isIdle ? -Infinity : Infinity;
  }

  override advance(): void {
    super.advance();
    this.#review();
  }

  /** A call that starts later must go through the keyed limit, since this pool may have been dropped by then. */
  protected override get lasting(): LimitEngine {
    return this.#whole;
  }

  protected override giveBack(weight: number): void {
    super.giveBack(weight);
    this.#review();
  }
}

/** A separate limit for each key, such as a host or a user. Keys are compared as in a `Map`. */
export class KeyedSemaphore<Key = unknown> extends KeyedLimiter<Key, AcquireOptions> {
  readonly #engine: KeyedEngine<KeyPool>;

  constructor(capacity: number, options?: LimiterOptions) {
    checkLimit('capacity', capacity, 0);
    const engine = new KeyedEngine(
      'KeyedSemaphore',
      toLimiterSettings(options),
      { capacity },
      (parts) => new KeyPool(parts, capacity),
    );
    super(engine);
    this.#engine = engine;
  }

  /** Like `Semaphore.acquire`, under the limit of `key`. */
  acquire(key: Key, options?: AcquireOptions): Promise<Permit> {
    return attempt(() => {
      const request = this.toRequest(undefined, options);
      return this.#engine.keys.during(key, (pool) => pool.acquire(request));
    });
  }

  /** Like `Semaphore.tryAcquire`, under the limit of `key`. */
  tryAcquire(key: Key, options?: WeightOptions): Permit | undefined {
    const request = tryRequest(this.#engine.subject, options);
    return this.#engine.keys.during(key, (pool) => pool.tryAcquire(request));
  }

  /** @internal */
  protected toRequest(fn: AnyFunction | undefined, options?: AcquireOptions): LimitRequest {
    return callersRequest(this.#engine.subject, fn, options);
  }
}
