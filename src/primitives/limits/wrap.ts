/** `wrap`, for every semaphore and rate limiter. */
import { checkFunction } from '../../core/check.js';
import { generatorIn, promised, stepsOf } from '../../core/functions/generators.js';
import {
  carryOver,
  declareKind,
  isDual,
  kindOf,
  type AnyFunction,
} from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import { paced } from '../../core/waiting/time-slice.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import type { LimitEngine, LimitRequest } from './limit-engine.js';
import { underLimit } from './limited-generator.js';

/** The options that may be a function of each call's arguments. */
export const PER_CALL: readonly string[] = ['signal', 'timeout', 'weight', 'priority'];

/** The other ways to call a dual function. On its wrapper, they would go round the limit. */
const DUAL_CALLS = ['sync', 'async', 'step', 'start', 'map', 'all', 'any', 'min', 'max', 'sum'];

type Options = WaitOptions & Record<string, unknown>;
type ToRequest = (fn: AnyFunction, options: never) => LimitRequest;
type RequestOfCall = (self: unknown, args: unknown[]) => LimitRequest;

/** Undefined if no option is a function, so that all calls can share one request. The other options are checked now. */
function requestsPerCall(
  fn: AnyFunction,
  options: Options | undefined,
  toRequest: ToRequest,
  perCall: readonly string[],
): RequestOfCall | undefined {
  const names = perCall.filter((name) => typeof options?.[name] === 'function');
  if (names.length === 0) return undefined;
  // The signal of a job's context is a getter, which spreading would leave out.
  const given: Options = { ...options, signal: options!.signal };
  const withValues = (valueOf: (option: AnyFunction) => unknown): LimitRequest => {
    const own = { ...given };
    for (const name of names) own[name] = valueOf(given[name] as AnyFunction);
    return toRequest(fn, own as never);
  };
  withValues(() => undefined);
  return (self, args) => withValues((option) => option.apply(self, args));
}

function sharingOneRequest(engine: LimitEngine, request: LimitRequest): AnyFunction {
  engine.prepareToReuse?.(request);
  return function limited(this: unknown, ...args: unknown[]): Promise<unknown> {
    return engine.call(request, this, args);
  };
}

function withOwnRequests(engine: LimitEngine, requestOf: RequestOfCall): AnyFunction {
  return function limited(this: unknown, ...args: unknown[]): Promise<unknown> {
    try {
      return engine.call(requestOf(this, args), this, args);
    } catch (error) {
      return paced(Promise.reject(error));
    }
  };
}

function forGenerator(engine: LimitEngine, requestOf: RequestOfCall): AnyFunction {
  return function limitedGenerator(this: unknown, ...args: unknown[]): Promise<unknown> {
    return attempt(() => {
      const request = requestOf(this, args);
      const result = request.fn!.apply(this, args);
      const generator = generatorIn(result);
      if (generator === undefined) return result;
      const held = underLimit(stepsOf(generator), engine, request);
      return promised(result, Object.assign(generator, stepsOf(held)));
    });
  };
}

/** A function whose every call goes through `engine`. */
export function wrapUnder(
  engine: LimitEngine,
  target: unknown,
  options: object | undefined,
  toRequest: ToRequest,
  perCall = PER_CALL,
): AnyFunction {
  checkFunction('what wrap is applied to', target);
  const fn = target as AnyFunction;
  const requestOf = requestsPerCall(fn, options as Options | undefined, toRequest, perCall);
  const request = requestOf ? undefined : toRequest(fn, options as never);
  const wrapper =
    kindOf(fn) === 'AsyncGeneratorFunction'
      ? declareKind(forGenerator(engine, requestOf ?? (() => request!)), 'AsyncGeneratorFunction')
      : declareKind(
          requestOf ? withOwnRequests(engine, requestOf) : sharingOneRequest(engine, request!),
          'AsyncFunction',
        );
  return carryOver(fn, wrapper, isDual(fn) ? DUAL_CALLS : []);
}
