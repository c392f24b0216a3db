/** The options of `limitFetch`, and their checks. */
import {
  checkChoice,
  checkFunction,
  checkKeys,
  checkLimit,
  checkPeriod,
  nameFrom,
  type NameOptions,
} from '../../core/check.js';
import { isPlainObject } from '../../core/values/objects.js';
import {
  isLimit,
  windowsIn,
  type Limit,
  type LimitOptions,
} from '../../primitives/limit-options.js';
import { engineOf } from '../../primitives/limits/limiter.js';
import type { Weight } from '../../primitives/rates/rate-spec.js';
import { toRetryPolicy, type RetryOptions, type RetryPolicy } from '../../queues/retry-policy.js';
import {
  AdaptiveRateLimiter,
  toServerRateSettings,
  type AdaptiveOptions,
} from '../rates/adaptive-rate-limiter.js';
import { Gate } from '../rates/gate.js';
import { ServerRate } from '../rates/server-rate.js';

/** One attempt, as `classify` sees it. It has a `response` or an `error`. */
export interface FetchAttempt {
  /** The address, method, headers and body that were sent. */
  request: Request;
  /** What the server answered. Reading its body leaves the body whole for the caller. */
  response: Response | undefined;
  /** What `fetch` rejected with. */
  error: unknown;
  /** 1 for the first attempt. */
  attempt: number;
}

/**
 * What an attempt means. The caller gets a `final` outcome now. `retry` is a passing failure, and `throttled`
 * is a refusal, which slows the server's rate. Both are repeated whatever the method.
 */
export type Classification = 'final' | 'retry' | 'throttled' | { throttledFor: number };

/** The options of `limitFetch`. None is needed. */
export interface LimitFetchOptions extends NameOptions {
  /** How many requests may await their headers at once. By default there is no bound. */
  concurrency?: number | undefined;
  /**
   * A rate that you know, for each server; or `{ start, max }` for each server's adaptive limiter; or a
   * limiter that all servers share.
   */
  rate?: LimitOptions['rate'] | Pick<AdaptiveOptions, 'start' | 'max'>;
  /**
   * The attempts, counting the first, or a policy whose `error` is what was thrown, or the response. By default
   * a request is given 20 attempts while it is refused, and 5 after failures.
   */
  retry?: number | RetryOptions | undefined;
  /** Which requests share a limiter. By default, those to one origin. It gets the request without its body. */
  key?: ((request: Request) => unknown) | undefined;
  /** The most milliseconds that a server may make one request wait. The default is five minutes. */
  maxWait?: number | undefined;
  /** What makes the requests. The default is the global `fetch`. */
  fetch?: typeof fetch | undefined;
  /**
   * Says what an attempt means, or returns undefined to leave that to the default rules. The request holds
   * its place meanwhile, so this must not await the same limited `fetch`.
   */
  classify?:
    | ((attempt: FetchAttempt) => Classification | void | PromiseLike<Classification | void>)
    | undefined;
  /** The most milliseconds until the headers of one attempt. After that, the attempt counts as a network error. */
  attemptTimeout?: number | undefined;
  /** What a request counts against limits on tokens or bytes, as a number or by units. It is asked once, and may read the body. */
  weight?: ((request: Request) => Weight | PromiseLike<Weight>) | undefined;
  /**
   * What a wait above `maxWait` gives: `RateLimitedError`, which is the default, or a response. With
   * `respond`, an SDK raises its own error for a rate limit.
   */
  whenRefused?: 'throw' | 'respond' | undefined;
}

const FUNCTIONS = ['key', 'fetch', 'classify', 'weight'] as const;
const OTHERS = ['concurrency', 'rate', 'retry', 'maxWait', 'attemptTimeout', 'whenRefused'];

/** @internal */
export type Policies = Readonly<Record<'failure' | 'refusal', RetryPolicy>>;

/** @internal */
export interface FetchSettings extends Pick<LimitFetchOptions, (typeof FUNCTIONS)[number]> {
  readonly name: string;
  readonly concurrency: number;
  readonly maxWait: number;
  readonly attemptTimeout: number;
  readonly whenRefused: 'throw' | 'respond';
  /** A limiter of the user's that learns nothing. */
  readonly sharedRate: Limit | undefined;
  newGate(): Gate;
  /** All servers share the user's `AdaptiveRateLimiter`. */
  readonly hasGivenGate: boolean;
  /** For what the default rules would repeat. */
  readonly retry: Policies;
  /** For what `classify` has said to repeat. `retry.when` is not asked about that. */
  readonly classifiedRetry: Policies;
  /** Without a `retry`, failures and refusals each have their own number of attempts. */
  readonly countsFailuresApart: boolean;
}

function adaptiveOptionsIn(rate: LimitFetchOptions['rate']): AdaptiveOptions {
  if (rate === undefined) return {};
  if (isLimit('rate', rate)) return { start: Infinity };
  if (!isPlainObject(rate) || 'limit' in rate || 'per' in rate)
    return { start: Infinity, max: windowsIn(rate) };
  checkKeys(rate, ['start', 'max'], 'rate');
  return rate;
}

function toPolicies(retry: LimitFetchOptions['retry']): Policies {
  const failure = toRetryPolicy(retry ?? 5);
  const given = typeof retry === 'object' ? retry : { attempts: retry ?? 20 };
  // The limiter knows how long to wait after a refusal, so only the user's own delay is added.
  return { failure, refusal: toRetryPolicy({ ...given, delay: given.delay ?? 0 }) };
}

/** @internal */
export function toFetchSettings(options: LimitFetchOptions): FetchSettings {
  const name = nameFrom(options, [...OTHERS, ...FUNCTIONS]) ?? 'fetch';
  const { concurrency = Infinity, attemptTimeout = Infinity, whenRefused = 'throw' } = options;
  const { rate, retry, maxWait, key, fetch, classify, weight } = options;
  for (const option of FUNCTIONS)
    if (options[option] !== undefined) checkFunction(option, options[option]);
  const adaptive = adaptiveOptionsIn(rate);
  const server = toServerRateSettings({ ...adaptive, maxWait });
  // A bare number is starts a second, whatever each start weighs.
  const max = [rate, adaptive.max].some((given) => typeof given === 'number')
    ? server.max?.map((window) => ({ ...window, weighted: false }))
    : server.max;
  const given = rate instanceof AdaptiveRateLimiter ? (engineOf(rate) as Gate) : undefined;
  return {
    name,
    key,
    fetch,
    classify,
    weight,
    concurrency: checkLimit('concurrency', concurrency, 1),
    maxWait: server.maxWait,
    attemptTimeout: checkPeriod('attemptTimeout', attemptTimeout),
    whenRefused: checkChoice('whenRefused', whenRefused, ['throw', 'respond']),
    sharedRate: given === undefined && isLimit('rate', rate) ? rate : undefined,
    newGate: () =>
      given ?? new Gate({ name, maxWaiting: Infinity }, new ServerRate({ ...server, max })),
    hasGivenGate: given !== undefined,
    retry: toPolicies(retry),
    classifiedRetry: toPolicies(typeof retry === 'object' ? { ...retry, when: undefined } : retry),
    countsFailuresApart: retry === undefined,
  };
}
