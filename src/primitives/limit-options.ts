/** The `semaphore` and `rate` options, wherever they appear. */
import { checkLimit, wrongType } from '../core/check.js';
import type { Subject } from '../core/observer.js';
import { attempt } from '../core/promises.js';
import type { AcquireOptions } from './limits/limit-engine.js';
import { engineOf } from './limits/limiter.js';
import { RateLimiter } from './rates/rate-limiter.js';
import { toWindows, type RateSpec, type Weight } from './rates/rate-spec.js';
import { Semaphore } from './semaphores/semaphore.js';

/** What a limit may pass to the function that it runs. */
export interface Grant {
  /** Aborts if the right to run may have been lost. */
  readonly signal?: AbortSignal;
}

/** Every semaphore and rate limiter has this shape: local, shared, Redis or your own. */
export interface Limit {
  /** Runs `fn` once the limit allows. It must reject, and not run `fn`, if `signal` aborts first. */
  run<T>(fn: (grant?: Grant) => T, options?: AcquireOptions): Promise<Awaited<T>>;
}

/** An instance of p-limit. */
export type LimitFunctionLike = <T>(fn: () => T | PromiseLike<T>) => Promise<T>;

export interface LimitOptions {
  /** A capacity, or a semaphore or p-limit instance that others may share. */
  semaphore?: number | Limit | LimitFunctionLike | undefined;
  /** Windows, a number of starts a second, or a rate limiter that others may share. */
  rate?: number | RateSpec | readonly RateSpec[] | Limit | undefined;
}

export function isLimit(value: unknown): value is Limit {
  return typeof (value as Limit | null)?.run === 'function';
}

export function toSemaphore(option: LimitOptions['semaphore'], name?: string): Limit | undefined {
  if (option === undefined || isLimit(option)) return option;
  if (typeof option === 'number')
    return new Semaphore(checkLimit('semaphore', option, 1), { name });
  if (typeof option !== 'function') throw wrongType('semaphore', 'a number or a semaphore', option);
  // p-limit cannot drop a waiter. `runLimited` lets a cancelled one pass through without running.
  return { run: (fn) => option(() => fn()) as Promise<never> };
}

export function toRate(option: LimitOptions['rate'], name?: string): Limit | undefined {
  if (option === undefined || isLimit(option)) return option;
  return new RateLimiter(toWindows(option), { name });
}

export interface Limits {
  readonly semaphore: Limit | undefined;
  readonly rate: Limit | undefined;
}

export function toLimits(options: LimitOptions, name?: string): Limits | undefined {
  const limits = {
    semaphore: toSemaphore(options.semaphore, name),
    rate: toRate(options.rate, name),
  };
  return limits.semaphore === undefined && limits.rate === undefined ? undefined : limits;
}

/**
 * Runs `fn` under both limits. The rate is judged last, when nothing else can delay the start.
 * `weight` counts against the rate alone. Once `signal` has aborted, `fn` does not start.
 */
export function runLimited<T>(
  { semaphore, rate }: Limits,
  fn: (grant?: Grant) => T,
  signal?: AbortSignal,
  weight?: Weight,
): Promise<Awaited<T>> {
  const start = (grant?: Grant): T => {
    signal?.throwIfAborted();
    grant?.signal?.throwIfAborted();
    return fn(grant);
  };
  const underRate = (grant?: Grant): unknown =>
    rate ? rate.run(() => start(grant), { signal, weight: weight as number }) : start(grant);
  return attempt(() => (semaphore ? semaphore.run(underRate, { signal }) : underRate())) as Promise<
    Awaited<T>
  >;
}

/** Lets the timeouts of `subject` say what holds up its limits, such as a line or Redis's last error. */
export function noteLimits(subject: Subject, limits: Limits | undefined): void {
  if (limits === undefined) return;
  subject.traits.limits = [limits.semaphore, limits.rate].flatMap(
    (limit) => (limit && engineOf(limit)?.subject) ?? [],
  );
}
