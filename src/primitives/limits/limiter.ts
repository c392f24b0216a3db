import { checkFunction } from '../../core/check.js';
import { generatorIn, promised, stepsOf } from '../../core/functions/generators.js';
import {
  asDecorator,
  carryOver,
  declareKind,
  isDual,
  kindOf,
  type AnyFunction,
} from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import {
  callersRequest,
  NO_ARGUMENTS,
  type AcquireOptions,
  type LimitEngine,
  type LimitRequest,
} from './limit-engine.js';
import { underLimit } from './limited-generator.js';
import type { Wrap } from './wrap-types.js';

const ENGINE: unique symbol = /* @__PURE__ */ Symbol.for('waitwise.engine') as never;

/**
 * The engine of a limiter, also of one from another copy of this package.
 * @internal
 */
export function engineOf(limit: object): LimitEngine | undefined {
  return (limit as Partial<Limiter>)[ENGINE];
}

/** The other ways to call a dual function. On its wrapper, they would go round the limit. */
const DUAL_CALLS = ['sync', 'async', 'step', 'start', 'map', 'all', 'any', 'min', 'max', 'sum'];

/** The base of every semaphore and rate limiter: `run` and `wrap`. */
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
   * `@limit.wrap` or `@limit.wrap({ weight: 2 })`. An async generator holds the limit from its
   * first `next` to its end.
   */
  // A getter, because `experimentalDecorators` calls a decorator without its `this`.
  get wrap(): Wrap<Options> {
    return (this.#wrap ??= asDecorator<Options>((fn, options) =>
      this.#limited(fn, options),
    ) as Wrap<Options>);
  }

  /** @internal */
  protected toRequest(fn: AnyFunction | undefined, options: Options | undefined): LimitRequest {
    return callersRequest(this.#engine.subject, fn, options);
  }

  #limited(fn: unknown, options: Options | undefined): AnyFunction {
    checkFunction('what wrap is applied to', fn);
    const engine = this.#engine;
    const request = this.toRequest(fn as AnyFunction, options);
    engine.prepareToReuse?.(request);
    function limited(this: unknown, ...args: unknown[]): Promise<unknown> {
      return engine.call(request, this, args);
    }
    function limitedGenerator(this: unknown, ...args: unknown[]): Promise<unknown> {
      return attempt(() => {
        const result = request.fn!.apply(this, args);
        const generator = generatorIn(result);
        if (generator === undefined) return result;
        const held = underLimit(stepsOf(generator), engine, request);
        return promised(result, Object.assign(generator, stepsOf(held)));
      });
    }
    const wrapper =
      kindOf(fn) === 'AsyncGeneratorFunction'
        ? declareKind(limitedGenerator, 'AsyncGeneratorFunction')
        : declareKind(limited, 'AsyncFunction');
    return carryOver(request.fn!, wrapper, isDual(fn) ? DUAL_CALLS : []);
  }
}
