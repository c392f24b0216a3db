import { checkFunction } from '../../core/check.js';
import { asDecorator, type AnyFunction } from '../../core/functions/wrappers.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import {
  callersRequest,
  NO_ARGUMENTS,
  type AcquireOptions,
  type LimitEngine,
  type LimitRequest,
} from './limit-engine.js';
import type { Wrap } from './wrap-types.js';
import { wrapUnder } from './wrap.js';

const ENGINE: unique symbol = /* @__PURE__ */ Symbol.for('waitwise.engine') as never;

/**
 * The engine of a limiter, also of one from another copy of this package.
 * @internal
 */
export function engineOf(limit: object): LimitEngine | undefined {
  return (limit as Partial<Limiter>)[ENGINE];
}

/** The base of every semaphore and rate limiter that has no keys: `run` and `wrap`. */
export abstract class Limiter<Options extends WaitOptions = AcquireOptions> {
  readonly #engine: LimitEngine;
  #wrap: Wrap<Options> | undefined;

  /** @internal */
  protected constructor(engine: LimitEngine) {
    this.#engine = engine;
  }

  /** @internal */
  get [ENGINE](): LimitEngine {
    return this.#engine;
  }

  /** The name that was given, for errors and the debug log. */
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
   * `@limit.wrap` or `@limit.wrap({ weight: 2 })`. An option may be a function of the call's
   * arguments. An async generator holds the limit from its first `next` to its end.
   */
  // A getter, because `experimentalDecorators` calls a decorator without its `this`.
  get wrap(): Wrap<Options> {
    return (this.#wrap ??= asDecorator<Options>((fn, options) =>
      wrapUnder(this.#engine, fn, options, this.toRequest.bind(this)),
    ) as Wrap<Options>);
  }

  /** @internal */
  protected toRequest(fn: AnyFunction | undefined, options: Options | undefined): LimitRequest {
    return callersRequest(this.#engine.subject, fn, options);
  }
}
