import { checkFunction } from '../../core/check.js';
import {
  NO_ARGUMENTS,
  toRequest,
  type AcquireOptions,
  type AnyFunction,
  type LimitEngine,
  type LimitRequest,
} from './limit-engine.js';
import type { Wrap } from './wrap-types.js';

/** The base of every semaphore and rate limiter: `run` and `wrap`. */
export abstract class Limiter<Options extends AcquireOptions = AcquireOptions> {
  readonly #engine: LimitEngine;
  #wrap: Wrap<Options> | undefined;

  /** @internal */
  protected constructor(engine: LimitEngine) {
    this.#engine = engine;
  }

  /** @internal */
  static engineOf(limit: object): LimitEngine | undefined {
    return #engine in limit ? limit.#engine : undefined;
  }

  get name(): string | undefined {
    return this.#engine.subject.name;
  }

  /**
   * Runs `fn` when the limit allows, at once if it does now. `signal` and `timeout` cover the
   * wait: once `fn` has started, the result follows `fn`.
   */
  run<T>(fn: () => T, options?: Options): Promise<Awaited<T>> {
    let request: LimitRequest;
    try {
      checkFunction('fn', fn);
      request = this.toRequest(fn, options);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#engine.call(request, undefined, NO_ARGUMENTS) as Promise<Awaited<T>>;
  }

  /**
   * Returns a function whose every call goes through `run`. It is also a method decorator:
   * `@limit.wrap` or `@limit.wrap({ weight: 2 })`.
   */
  // A getter, because `experimentalDecorators` calls a decorator without its `this`.
  get wrap(): Wrap<Options> {
    return (this.#wrap ??= this.#decorator() as Wrap<Options>);
  }

  /** @internal */
  protected toRequest(fn: AnyFunction | undefined, options: Options | undefined): LimitRequest {
    return toRequest(fn, options);
  }

  #decorator(preset?: Options): unknown {
    return (target: unknown, second?: unknown, descriptor?: PropertyDescriptor): unknown => {
      if (typeof descriptor === 'object') {
        return { ...descriptor, value: this.#limited(descriptor.value, preset) };
      }
      if (typeof target === 'object' && target !== null && second === undefined) {
        return this.#decorator(target as Options);
      }
      const isDecorating =
        typeof second === 'object' && second !== null && 'addInitializer' in second;
      return this.#limited(target, isDecorating ? preset : ((second as Options) ?? preset));
    };
  }

  #limited(fn: unknown, options: Options | undefined): AnyFunction {
    checkFunction('what wrap is applied to', fn);
    const engine = this.#engine;
    const request = this.toRequest(fn as AnyFunction, options);
    function limited(this: unknown, ...args: unknown[]): Promise<unknown> {
      return engine.call(request, this, args);
    }
    const { name, length } = fn as AnyFunction;
    return Object.defineProperties(limited, {
      name: { value: name },
      length: { value: length },
      // By this, `dual` knows that it returns a promise.
      [Symbol.toStringTag]: { value: 'AsyncFunction' },
    });
  }
}
