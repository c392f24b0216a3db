/** The `semaphore` and `rate` options, wherever they appear. */
import { checkLimit, complaint, wrongType } from '../core/check.js';
import type { Subject } from '../core/observer.js';
import { attempt } from '../core/promises.js';
import { plain } from '../core/text.js';
import { isPlainObject } from '../core/values/objects.js';
import { KeyedLimiter } from './limits/keyed-limiter.js';
import { STANDS_IN, type AcquireOptions } from './limits/limit-engine.js';
import { engineOf } from './limits/limiter.js';
import { RateLimiter } from './rates/rate-limiter.js';
import { toWindows, type Rates, type Weight, type WindowSpec } from './rates/rate-spec.js';
import { Semaphore } from './semaphores/semaphore.js';

/** What a limit may pass to the function that it runs. */
export interface Grant {
  /** Aborts if the right to run may have been lost. */
  readonly signal?: AbortSignal;
}

/** Makes a grant's signal abort if its lease has lapsed. After a block of the event loop, no timer has done that yet. */
export function checkGrant(grant: Grant | undefined): void {
  void grant?.signal;
}

/** Every semaphore and rate limiter has this shape: local, shared, Redis or your own. */
export interface Limit {
  /** Runs `fn` once the limit allows. It must reject, and not run `fn`, if `signal` aborts first. */
  run<T>(fn: (grant?: Grant) => T, options?: AcquireOptions): Promise<Awaited<T>>;
}

/** An instance of p-limit. */
export type LimitFunctionLike = <T>(fn: () => T | PromiseLike<T>) => Promise<T>;

/** The limits that queues, `map`, `TaskMap` and `dual` take. */
export interface LimitOptions {
  /** A capacity, or a semaphore or p-limit instance that others may share. */
  semaphore?: number | Limit | LimitFunctionLike | undefined;
  /** Windows, a number of starts a second, or a rate limiter that others may share. */
  rate?: Rates | Limit | undefined;
}

/** Names the class of an instance, which `show` does not. */
function unfit(option: 'semaphore' | 'rate', value: unknown, hint = ''): TypeError {
  const wanted =
    option === 'rate' ? 'a number, windows or a rate limiter' : 'a number or a semaphore';
  const name: unknown =
    typeof value === 'object' && !isPlainObject(value) && value?.constructor?.name;
  if (typeof name !== 'string' || Array.isArray(value) || value instanceof Promise)
    return wrongType(option, wanted, value);
  return complaint(
    new TypeError(`${option} must be ${wanted}, got an instance of ${plain(name)}${hint}`),
  );
}

/** Whether `value` is a limit. It throws for a keyed one, whose `run` would take our function for a key. */
export function isLimit(option: 'semaphore' | 'rate', value: unknown): value is Limit {
  if (value instanceof KeyedLimiter) {
    const hint = '. It needs a key for each call: use its wrap, or the groups of a queue.';
    throw unfit(option, value, hint);
  }
  return hasRun(value);
}

export function hasRun(value: unknown): value is Limit {
  return typeof (value as Limit | null)?.run === 'function';
}

function toSemaphore(option: LimitOptions['semaphore'], name?: string): Limit | undefined {
  if (option === undefined || isLimit('semaphore', option)) return option;
  if (typeof option === 'number')
    return new Semaphore(checkLimit('semaphore', option, 1), { name });
  if (typeof option !== 'function') throw unfit('semaphore', option);
  if (/^class\b/.test(Function.prototype.toString.call(option)))
    throw complaint(new TypeError('semaphore must be an instance, got a class'));
  // p-limit cannot drop a waiter. `runLimited` lets a cancelled one pass through without running.
  return { run: (fn) => option(() => fn()) as Promise<never> };
}

/** Reads the option `rate` as windows or buckets, where it is not a limiter. */
export function windowsIn(option: unknown): WindowSpec[] {
  const isOtherThing =
    typeof option === 'object' &&
    option !== null &&
    !Array.isArray(option) &&
    !isPlainObject(option) &&
    !('limit' in option);
  if (isOtherThing || typeof option === 'function') throw unfit('rate', option);
  return toWindows(option as Rates);
}

function toRate(option: LimitOptions['rate'], name?: string): Limit | undefined {
  if (option === undefined || isLimit('rate', option)) return option;
  return new RateLimiter(windowsIn(option), { name });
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

const STANDING_IN = { [STANDS_IN]: true };

export interface Turn {
  /** Once it has aborted, the function does not start. */
  readonly signal: AbortSignal | undefined;
  /** It counts against the rate alone. */
  readonly weight?: Weight | undefined;
  /** The caller is the head of a line of its own. A `maxWaiting` that refused it would fail that whole line. */
  readonly standsIn?: boolean;
}

/** Runs `fn` under both limits. The rate is judged last, when nothing else can delay the start. */
export function runLimited<T>(
  { semaphore, rate }: Limits,
  fn: (grant?: Grant) => T,
  { signal, weight, standsIn }: Turn,
): Promise<Awaited<T>> {
  const more = standsIn ? STANDING_IN : undefined;
  const start = (grant?: Grant): T => {
    signal?.throwIfAborted();
    grant?.signal?.throwIfAborted();
    return fn(grant);
  };
  const underRate = (grant?: Grant): unknown =>
    rate
      ? rate.run(() => start(grant), { signal, weight: weight as number, ...more })
      : start(grant);
  return attempt(() =>
    semaphore ? semaphore.run(underRate, { signal, ...more }) : underRate(),
  ) as Promise<Awaited<T>>;
}

/** Lets the timeouts of `subject` say what holds up its limits, such as a line or Redis's last error. */
export function noteLimits(subject: Subject, limits: Limits | undefined): void {
  if (limits === undefined) return;
  subject.traits.limits = [limits.semaphore, limits.rate].flatMap(
    (limit) => (limit && engineOf(limit)?.subject) ?? [],
  );
}
