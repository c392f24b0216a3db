/** What `KeyedSemaphore` and `KeyedRateLimiter` have in common: one engine for each key, behind one for all. */
import { checkFunction, wrongType } from '../../core/check.js';
import { shareClass } from '../../core/copies.js';
import { asDecorator, type AnyFunction } from '../../core/functions/wrappers.js';
import { Subject, type Facts, type Traits } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { Fifo, type Line } from '../../core/waiting/line.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import { KeyTable, type Kept } from './key-table.js';
import {
  amended,
  NO_ARGUMENTS,
  type LimitEngine,
  type LimiterSettings,
  type LimitRequest,
  type LimitWaiter,
} from './limit-engine.js';
import type { KeyedWrap } from './wrap-types.js';
import { PER_CALL, wrapUnder } from './wrap.js';

/** The line of one key, which also counts towards the total of all keys. */
class KeyLine extends Fifo<LimitWaiter> {
  constructor(readonly total: { waiting: number }) {
    super();
  }

  override push(waiter: LimitWaiter): void {
    this.total.waiting++;
    super.push(waiter);
  }

  override restore(waiter: LimitWaiter): void {
    // In an empty line, `restore` goes through `push`.
    if (this.size > 0) this.total.waiting++;
    super.restore(waiter);
  }

  override remove(waiter: LimitWaiter): void {
    this.total.waiting--;
    super.remove(waiter);
  }
}

/**
 * What the engine of one key is made with.
 * @internal
 */
export interface KeyParts {
  readonly whole: LimitEngine;
  readonly settings: LimiterSettings;
  readonly line: Line<LimitWaiter>;
  readonly traits: Traits;
  readonly review: () => void;
}

/**
 * Hands each request to the engine of its `key`.
 * @internal
 */
export class KeyedEngine<Engine extends LimitEngine & Kept> implements LimitEngine {
  readonly subject: Subject;
  readonly keys: KeyTable<unknown, Engine>;
  waiting = 0;

  constructor(
    kind: string,
    settings: LimiterSettings,
    facts: Facts,
    make: (parts: KeyParts) => Engine,
  ) {
    this.subject = new Subject(kind, settings.name, () => ({ ...facts, keys: this.keys.size }));
    const traits = { transient: true, partOf: this.subject };
    this.keys = new KeyTable((review) =>
      make({ whole: this, settings, line: new KeyLine(this), traits, review }),
    );
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    return this.keys.during(request.key, (engine) => engine.call(request, self, args));
  }
}

/** The base of the limits that hold for each key alone. Keys are compared as in a `Map`. */
export abstract class KeyedLimiter<Key, Options extends WaitOptions> {
  readonly #engine: KeyedEngine<LimitEngine & Kept>;
  #wrap: KeyedWrap<Key, Options> | undefined;

  /** @internal */
  protected constructor(engine: KeyedEngine<LimitEngine & Kept>) {
    this.#engine = engine;
  }

  /** The name that was given, for errors and the debug log. */
  get name(): string | undefined {
    return this.#engine.subject.name;
  }

  /** The number of keys that are held or awaited, or whose starts still count. */
  get size(): number {
    return this.#engine.keys.size;
  }

  /** How many callers wait, for all keys together. */
  get waiting(): number {
    return this.#engine.waiting;
  }

  /** Runs `fn` when the limit of `key` allows, at once if it does now. `signal` and `timeout` cover only the wait. */
  run<T>(key: Key, fn: () => T, options?: Options): Promise<Awaited<T>> {
    return attempt(() => {
      checkFunction('fn', fn);
      return this.callFor(key, fn, options) as Promise<Awaited<T>>;
    });
  }

  /** Returns a function whose every call goes through `run`, with the `key` of its arguments. It is also a method decorator. */
  get wrap(): KeyedWrap<Key, Options> {
    return (this.#wrap ??= asDecorator<Options & { key?: unknown }>((fn, options) => {
      checkFunction('key', options?.key);
      return wrapUnder(this.#engine, fn, options, this.#wrappedRequest, [...PER_CALL, 'key']);
    }) as KeyedWrap<Key, Options>);
  }

  /** @internal */
  protected abstract toRequest(
    fn: AnyFunction | undefined,
    options: Options | undefined,
  ): LimitRequest;

  /** @internal */
  protected callFor(key: Key, fn: AnyFunction | undefined, options?: Options): Promise<unknown> {
    return this.#engine.call(
      amended(this.toRequest(fn, options), { key }),
      undefined,
      NO_ARGUMENTS,
    );
  }

  readonly #wrappedRequest = (
    fn: AnyFunction,
    options: Options & { key: unknown },
  ): LimitRequest => {
    const { key } = options;
    // Each promise would be a key of its own, and so nothing would be limited.
    if (key instanceof Promise) throw wrongType('what key returns', 'the key itself', key);
    return amended(this.toRequest(fn, options), { key });
  };

  static {
    shareClass(this, 'KeyedLimiter');
  }
}
