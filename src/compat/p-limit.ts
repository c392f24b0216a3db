/**
 * p-limit's API on our wait list. Where the two differ, p-limit's behaviour wins over our rules,
 * down to the microtask in which a function starts, a slot frees and a promise settles.
 */
import type { NameOptions } from '../core/check.js';
import { observer, Subject, within } from '../core/observer.js';
import { isThenable, noop, promiseFor, soon, type Resolvers } from '../core/promises.js';
import { WaitList, Waiter } from '../core/wait-list.js';

export type Options = {
  /** An integer from 1, or `Infinity`. */
  readonly concurrency: number;
  /** Makes `clearQueue()` reject what it drops with an `AbortError`. Otherwise those stay pending. */
  readonly rejectOnClear?: boolean;
} & Readonly<NameOptions>;

export type LimitFunction = {
  /** Calls `fn(...args)` when there is room. */
  <Args extends unknown[], Result>(
    fn: (...args: Args) => PromiseLike<Result> | Result,
    ...args: Args
  ): Promise<Result>;
  readonly activeCount: number;
  readonly pendingCount: number;
  concurrency: number;
  /** Drops the calls that have not started. */
  clearQueue: () => void;
  map: <Input, Result>(
    iterable: Iterable<Input>,
    mapper: (input: Input, index: number) => PromiseLike<Result> | Result,
  ) => Promise<Result[]>;
};

type Task = (...args: unknown[]) => unknown;

class Call extends Waiter {
  readonly caller: Resolvers = { resolve: noop, reject: noop };
  /** The function threw or returned a plain value, and `start` has settled the caller. */
  endedAtOnce = false;

  constructor(
    readonly fn: Task,
    readonly args: unknown[],
  ) {
    super();
  }

  invoke(): unknown {
    const { fn, args, span } = this;
    return span === undefined ? fn(...args) : within(span, fn.bind(undefined, ...args));
  }
}

function checkConcurrency(value: unknown): number {
  if ((Number.isInteger(value) || value === Infinity) && (value as number) > 0)
    return value as number;
  throw new TypeError('Expected `concurrency` to be a number from 1 and up');
}

export default function pLimit(options: number | Options): LimitFunction {
  const settings = typeof options === 'object' ? options : { concurrency: options };
  const { rejectOnClear = false } = settings;
  let concurrency = checkConcurrency(settings.concurrency);
  if (typeof rejectOnClear !== 'boolean')
    throw new TypeError('Expected `rejectOnClear` to be a boolean');

  let active = 0;
  const subject = new Subject('pLimit', settings.name, () => ({
    capacity: concurrency,
    available: Math.max(0, concurrency - active),
  }));
  const waiters = new WaitList<Call>(subject);

  function grantOne(): boolean {
    const head = active < concurrency ? waiters.peek() : undefined;
    if (head === undefined) return false;
    active++;
    waiters.grant(head, head, true);
    return true;
  }

  function free(call: Call): void {
    call.span?.end();
    active--;
    grantOne();
  }

  function start(call: Call): unknown {
    let settled: Promise<unknown>;
    try {
      const outcome = call.invoke();
      if (isThenable(outcome)) return outcome;
      settled = Promise.resolve(outcome);
    } catch (error) {
      settled = Promise.reject(error);
    }
    call.endedAtOnce = true;
    call.caller.resolve(settled);
    return undefined;
  }

  function limit(fn: Task, ...args: unknown[]): Promise<unknown> {
    const call = new Call(fn, args);
    const result = promiseFor(call.caller);
    waiters
      .park<Call>(call)
      .then(start)
      .then(
        (value) => {
          free(call);
          if (!call.endedAtOnce) call.caller.resolve(value);
        },
        (error: unknown) => {
          free(call);
          call.caller.reject(error);
        },
      );
    if (observer !== undefined) call.span?.handOut(result);
    grantOne();
    return result;
  }

  function clearQueue(): void {
    const reason: unknown = rejectOnClear ? AbortSignal.abort().reason : undefined;
    for (let head = waiters.peek(); head !== undefined; head = waiters.peek()) {
      head.wake = noop;
      head.span?.end();
      head.span = undefined;
      waiters.grant(head);
      if (rejectOnClear) head.caller.reject(reason);
    }
  }

  async function map(iterable: Iterable<unknown>, mapper: Task): Promise<unknown[]> {
    const results: Promise<unknown>[] = [];
    try {
      Array.from(iterable, (input, index) => results.push(limit(mapper, input, index)));
    } catch (error) {
      // The caller gets the iterable's error, and nobody is left to read these.
      void Promise.allSettled(results);
      throw error;
    }
    return Promise.all(results);
  }

  return Object.defineProperties(limit, {
    activeCount: { get: () => active },
    pendingCount: { get: () => waiters.size },
    clearQueue: { value: clearQueue },
    map: { value: map },
    concurrency: {
      get: () => concurrency,
      set(value: number) {
        concurrency = checkConcurrency(value);
        soon(() => {
          while (grantOne());
        });
      },
    },
  }) as LimitFunction;
}

/** Returns `fn` with a limit of its own. */
export function limitFunction<Args extends unknown[], Result>(
  fn: (...args: Args) => PromiseLike<Result>,
  options: Options,
): ((...args: Args) => Promise<Result>) & { clearQueue: () => void } {
  const limit = pLimit(options);
  const limited = (...args: Args): Promise<Result> => limit(fn, ...args);
  return Object.defineProperty(limited, 'clearQueue', { value: limit.clearQueue }) as never;
}
