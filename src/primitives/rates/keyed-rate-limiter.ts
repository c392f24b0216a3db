import { checkFunction, nameFrom, type NameOptions } from '../../core/check.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { NO_ARGUMENTS, TRY_KEYS } from '../limits/limit-engine.js';
import { FixedRateEngine, rateRequest, type RateOptions } from './fixed-rate-engine.js';
import { LapsingMap } from './lapsing-map.js';
import { checkRate, type RateSpec, type WindowSpec } from './rate-spec.js';

/** The engine of one key, which tells when its line has emptied. */
class KeyEngine extends FixedRateEngine {
  readonly #onIdle: (engine: KeyEngine) => void;

  constructor(whole: Subject, specs: WindowSpec[], onIdle: (engine: KeyEngine) => void) {
    super(whole.kind, whole.name, specs, { transient: true, partOf: whole });
    this.#onIdle = onIdle;
  }

  override advance(): void {
    super.advance();
    if (!this.hasLine) this.#onIdle(this);
  }
}

/** A separate rate for each key, such as a host or a user. Keys are compared as in a `Map`. */
export class KeyedRateLimiter<Key = unknown> {
  readonly #subject: Subject;
  readonly #specs: WindowSpec[];
  readonly #engines = new LapsingMap<Key, KeyEngine>();

  /** `rate` is as for `RateLimiter`, and holds for each key alone. */
  constructor(rate: RateSpec | readonly RateSpec[], options?: NameOptions) {
    const specs = (this.#specs = checkRate(rate));
    this.#subject = new Subject('KeyedRateLimiter', nameFrom(options), () => ({
      rate: specs,
      keys: this.size,
    }));
  }

  /** The name that it was given. */
  get name(): string | undefined {
    return this.#subject.name;
  }

  /** The number of keys that are awaited, or whose starts still count. */
  get size(): number {
    return this.#engines.size;
  }

  /** Like `RateLimiter.run`, under the rate of `key`. */
  run<T>(key: Key, fn: () => T, options?: RateOptions): Promise<Awaited<T>> {
    return attempt(() => {
      checkFunction('fn', fn);
      return this.#call(key, fn, options) as Promise<Awaited<T>>;
    });
  }

  /** Like `RateLimiter.acquire`, under the rate of `key`. */
  acquire(key: Key, options?: RateOptions): Promise<void> {
    return attempt(() => this.#call(key, undefined, options) as Promise<void>);
  }

  /** Like `RateLimiter.tryAcquire`, under the rate of `key`. */
  tryAcquire(key: Key, options?: Pick<RateOptions, 'weight'>): boolean {
    const request = rateRequest(this.#subject, undefined, options, TRY_KEYS);
    return this.#withEngine(key, (engine) => engine.tryTake(request));
  }

  #call(key: Key, fn: AnyFunction | undefined, options: RateOptions | undefined): Promise<unknown> {
    const request = rateRequest(this.#subject, fn, options);
    return this.#withEngine(key, (engine) => engine.call(request, undefined, NO_ARGUMENTS));
  }

  #withEngine<T>(key: Key, use: (engine: KeyEngine) => T): T {
    const engine = this.#engines.use(key, this.#newEngine.bind(this, key));
    try {
      return use(engine);
    } finally {
      if (!engine.hasLine) this.#release(key, engine);
    }
  }

  #newEngine(key: Key): KeyEngine {
    return new KeyEngine(this.#subject, this.#specs, this.#release.bind(this, key));
  }

  #release(key: Key, engine: KeyEngine): void {
    if (this.#engines.peek(key) === engine) this.#engines.release(key, engine.policy.idleAt(now()));
  }
}
