/** What every semaphore and rate limiter is made of: a checked request, and an engine that serves it. */
import { checkCount, checkLimit, nameFrom, type NameOptions } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { observer, type Purpose, type Subject } from '../../core/observer.js';
import { checkWaitOptions, type WaitOptions } from '../../core/waiting/wait-options.js';
import { newWaiter, type Waiter } from '../../core/waiting/wait-list.js';

/** The last argument of every semaphore and rate limiter. */
export interface LimiterOptions extends NameOptions {
  /**
   * How many callers may wait: for each key of a keyed limit, and in each thread or process of a shared one.
   * One more gets `QueueFullError`. With 0, nobody waits. By default there is no bound.
   */
  maxWaiting?: number | undefined;
}

export interface LimiterSettings {
  readonly name: string | undefined;
  readonly maxWaiting: number;
}

/** Checks a constructor's options against its own and the `others`. */
export function toLimiterSettings(
  options: LimiterOptions = {},
  others: string[] = [],
): LimiterSettings {
  const name = nameFrom(options, ['maxWaiting', ...others]);
  const { maxWaiting = Infinity } = options;
  return { name, maxWaiting: checkLimit('maxWaiting', maxWaiting, 0) };
}

export interface WeightOptions {
  /** How much of the limit this takes: an integer from 1. The default is 1. */
  weight?: number | undefined;
}

/** The options of a wait for permits. `signal` and `timeout` cover only the wait. */
export interface AcquireOptions extends WaitOptions, WeightOptions {}

/** The option of `run` that sets `standsIn`. It passes through a user's subclass with the other options. */
export const STANDS_IN: symbol = /* @__PURE__ */ Symbol.for('waitwise.standsIn');

export const ACQUIRE_KEYS: readonly string[] = ['signal', 'timeout', 'expected', 'weight'];
export const TRY_KEYS: readonly string[] = ['signal', 'weight'];

/** Counts running calls. Its handlers give a call's permits back, and pass its outcome on. */
export interface CallSlot {
  calls: number;
  readonly fulfilled: (value: unknown) => unknown;
  readonly rejected: (error: unknown) => never;
}

/** A checked request. `wrap` makes one, and every call of the wrapped function shares it. */
export interface LimitRequest extends Purpose {
  readonly fn: AnyFunction | undefined;
  readonly weight: number;
  /** For a rate, the weight in each of its units. It replaces `weight`. */
  readonly units?: Readonly<Record<string, number>> | undefined;
  readonly rank: number;
  readonly options: WaitOptions | undefined;
  /**
   * The request holds one place for a whole line of callers elsewhere, such as a queue's. `maxWaiting` does not
   * refuse it.
   */
  readonly standsIn: boolean;
  /** For a keyed limit, which of its limits is meant. */
  readonly key?: unknown;
  /**
   * Set for a request that only waits until a rate has room, and takes none. The wait also ends once this returns
   * true.
   */
  readonly isMoot?: () => boolean;
  /** A `tryAcquire` that must wait for a remote answer, but not for room. */
  readonly isTry?: boolean;
  /** Set by a semaphore on the request of a wrapped function. */
  slot?: CallSlot | undefined;
}

export function toRequest(
  fn: AnyFunction | undefined,
  options?: AcquireOptions,
  rank = 0,
): LimitRequest {
  if (options === undefined)
    return { fn, weight: 1, rank, options, standsIn: false, slot: undefined };
  checkWaitOptions(options);
  const { weight, signal, timeout, expected } = options;
  return {
    fn,
    weight: weight === undefined ? 1 : checkCount('weight', weight),
    rank,
    // A copy, so that a later change to the caller's object cannot bypass the checks.
    options:
      (signal ?? timeout ?? expected) === undefined ? undefined : { signal, timeout, expected },
    standsIn: STANDS_IN in options,
    slot: undefined,
  };
}

/** Sets more fields of a request that was just made. On Node 20, a spread that adds a key takes a microsecond. */
export function amended(request: LimitRequest, fields: Partial<LimitRequest>): LimitRequest {
  return Object.assign(request, fields);
}

export function standInRequest(fn: AnyFunction | undefined, signal?: AbortSignal): LimitRequest {
  return amended(toRequest(fn, { signal }), { standsIn: true });
}

/** The request of a user's call. The debug log reports any option that is not among the `known`. */
export function callersRequest(
  subject: Subject,
  fn: AnyFunction | undefined,
  options: AcquireOptions | undefined,
  known = ACQUIRE_KEYS,
  rank = 0,
): LimitRequest {
  const request = toRequest(fn, options, rank);
  if (options !== undefined) observer?.tell(subject, { type: 'optionsGiven', options, known });
  return request;
}

export function tryRequest(subject: Subject, options: WeightOptions | undefined): LimitRequest {
  return callersRequest(subject, undefined, options, TRY_KEYS);
}

export const NO_ARGUMENTS: unknown[] = [];

/** A waiter for a request. Its payload is the arguments of the request's function. */
export type LimitWaiter = Waiter<LimitRequest>;

export function newLimitWaiter(
  request: LimitRequest,
  self?: unknown,
  args: unknown[] = NO_ARGUMENTS,
): LimitWaiter {
  // A lone argument is kept bare, which saves an array for each waiter.
  if (args.length === 1 && !Array.isArray(args[0])) return newWaiter(request, args[0], self);
  return newWaiter(request, args.length === 0 ? NO_ARGUMENTS : args, self);
}

export function invoke({ purpose, payload, self }: LimitWaiter): unknown {
  return Array.isArray(payload)
    ? purpose.fn!.apply(self, payload)
    : purpose.fn!.call(self, payload);
}

/** The ticket of a rate, local or not. */
export interface Settler {
  settle(weight: number | Readonly<Record<string, number>>): void | Promise<void>;
}

/** The working part of a limiter. */
export interface LimitEngine {
  readonly subject: Subject;
  /** Runs the request's function when its turn comes. It rejects, and never throws. */
  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown>;
  /** Is told of a request that many calls of this engine will share. */
  prepareToReuse?(request: LimitRequest): void;
  /** For a rate that can correct the cost of a start. Call it first thing in the function that has started. */
  ticket?(): Settler;
  /** For a rate, whether one of its windows counts in that unit. */
  hasUnit?(unit: string): boolean;
}

/** Gives back what a sync call took from a limit. */
export type Release = () => void;

/** With `isStart`, the call is to start at once. Otherwise the engine is in the middle of a change. */
export type OnGrant = (release: Release, isStart: boolean) => void;

/** An engine that can answer a blocked thread, and so can limit sync calls. */
export interface SyncLimitEngine extends LimitEngine {
  /**
   * Takes one unit now, or returns the milliseconds after which to ask again. `Infinity` means
   * that only this thread's async work could make room.
   */
  poll(): Release | number;
  /** Waits in line for one unit, for as long as the thread does not block. Returns what gives up. */
  standInLine(onGrant: OnGrant): () => void;
  /** Gives up the place in line that `poll` may keep from one call to the next. */
  stopPolling?(): void;
  /** Blocks in line for one unit, where other threads can make room. */
  block?(options: WaitOptions): Release;
}

export function canLimitSync(engine: LimitEngine | undefined): engine is SyncLimitEngine {
  return engine !== undefined && 'poll' in engine;
}
