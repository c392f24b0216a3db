import type { AnyFunction } from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import { KeyedEngine, KeyedLimiter, type KeyParts } from '../limits/keyed-limiter.js';
import {
  toLimiterSettings,
  TRY_KEYS,
  type LimiterOptions,
  type LimitRequest,
} from '../limits/limit-engine.js';
import { FixedRateEngine, rateRequest, type RateOptions } from './fixed-rate-engine.js';
import { toWindows, type Rates, type WindowSpec } from './rate-spec.js';
import { Rate } from './rate.js';

/** The engine of one key, which is needed until its line is empty and none of its starts counts. */
class KeyEngine extends FixedRateEngine {
  readonly #review: () => void;

  constructor({ whole, settings, line, traits, review }: KeyParts, specs: WindowSpec[]) {
    super(whole.subject.kind, settings, new Rate(specs), line, traits);
    this.#review = review;
  }

  get neededUntil(): number {
    return this.hasLine ? Infinity : this.policy.idleAt(this.time);
  }

  override advance(): void {
    super.advance();
    this.#review();
  }
}

/** A separate rate for each key, such as a host or a user. Keys are compared as in a `Map`. */
export class KeyedRateLimiter<Key = unknown> extends KeyedLimiter<Key, RateOptions> {
  readonly #engine: KeyedEngine<KeyEngine>;

  /** `rate` is as for `RateLimiter`, and holds for each key alone. */
  constructor(rate: Rates, options?: LimiterOptions) {
    const specs = toWindows(rate);
    const engine = new KeyedEngine(
      'KeyedRateLimiter',
      toLimiterSettings(options),
      { rate: specs },
      (parts) => new KeyEngine(parts, specs),
    );
    super(engine);
    this.#engine = engine;
  }

  /** Like `RateLimiter.acquire`, under the rate of `key`. */
  acquire(key: Key, options?: RateOptions): Promise<void> {
    return attempt(() => this.callFor(key, undefined, options) as Promise<void>);
  }

  /** Like `RateLimiter.tryAcquire`, under the rate of `key`. */
  tryAcquire(key: Key, options?: Pick<RateOptions, 'weight'>): boolean {
    const request = rateRequest(this.#engine.subject, undefined, options, TRY_KEYS);
    return this.#engine.keys.during(key, (engine) => engine.tryTake(request));
  }

  /** @internal */
  protected toRequest(fn: AnyFunction | undefined, options?: RateOptions): LimitRequest {
    return rateRequest(this.#engine.subject, fn, options);
  }
}
