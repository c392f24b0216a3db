/** What a `TimeoutError` says, and how its stack comes to name the function that was waiting. */
import { messageOf, TimeoutError } from '../errors.js';
import { observer, type Subject } from '../observer.js';
import { noop, type Resolvers } from '../promises.js';
import { plain } from '../text.js';

const MOST_FRAMES = 30;

/** The frames that each error from a timer has been given so far. */
const callersOf = /* @__PURE__ */ new WeakMap<Error, string[]>();

/** Makes the error. Its `state` is that of the subject, or of one of the subject's limits that has waiters. */
export function timedOut(
  subject: Subject,
  ms: number,
  hint = '',
  explain = observer?.explainer(subject),
): TimeoutError {
  const all = [subject, ...(subject.traits.limits ?? [])];
  const cause = all.map(({ traits }) => traits.trouble?.()).find(Boolean);
  const loads = all.map((one) => one.describe()).filter(({ waiting }) => waiting !== undefined);
  const { holding = 0, waiting } = loads.find((load) => load.waiting) ?? loads[0] ?? {};
  const state = waiting === undefined ? undefined : { holding, waiting };
  const reason = cause === undefined ? '' : `: ${plain(messageOf(cause))}`;
  const load = explain && state ? ` (${holding} holding, ${waiting} waiting)` : '';
  const message = `${subject} timed out after ${ms} ms${reason}${hint}${load}`;
  const error = new TimeoutError(
    message,
    cause === undefined ? subject : { name: subject.name, cause },
  );
  const lines = explain?.();
  return Object.assign(error, state && { state }, lines && { lines });
}

/**
 * Returns a function that makes the error. Call this at the start of the wait, while the debug daemon can still
 * see the caller's line.
 */
export function timeoutErrorFor(subject: Subject, ms: number): () => TimeoutError {
  const explain = observer?.explainer(subject);
  return () => timedOut(subject, ms, '', explain);
}

/** Notes that `error` was made in a timer, where a stack has no callers. */
export function fromTimer(error: Error): Error {
  callersOf.set(error, []);
  return error;
}

/**
 * Whether `error` was made in a timer, so that its stack needs callers. The reason of the call's own `signal` is
 * the user's, and stays untouched.
 */
export function lacksCallers(error: unknown, signal?: AbortSignal): error is Error {
  return callersOf.has(error as Error) && error !== signal?.reason;
}

/** A timeout may pass from a wait to a job, and on to a batch. Each adds those who await it. */
function addCallers(error: Error, below: (error: unknown) => never): void {
  const taken: { stack?: unknown } = {};
  Error.captureStackTrace?.(taken, below);
  const found = String(taken.stack).match(/\n +at .*/g) ?? [];
  const frames = [...new Set([...callersOf.get(error)!, ...found])].slice(0, MOST_FRAMES);
  callersOf.set(error, frames);
  if (frames.length > 0) Reflect.set(error, 'stack', `${error}${frames.join('')}`);
}

/**
 * Rejects a promise one microtask from now, with the functions that await it in the error's stack.
 *
 * V8 adds async frames to a stack that is taken in a promise handler, and finds them by following `resolve`.
 * The handler throws, so `resolve` is never called.
 */
export function rejectWithStack({ resolve, reject }: Resolvers, error: Error): Promise<unknown> {
  function takeStack(): never {
    addCallers(error, takeStack);
    reject(error);
    throw error;
  }
  return Promise.resolve().then(takeStack).then(resolve, noop);
}

/** A handler for one branch of a promise. V8 follows no promise that has several. */
export function rethrowWithStack(error: unknown): never {
  if (lacksCallers(error)) addCallers(error, rethrowWithStack);
  throw error;
}
