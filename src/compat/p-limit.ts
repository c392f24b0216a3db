/**
 * p-limit's API on our wait list. Where the two differ, p-limit's behaviour wins over our rules,
 * down to the microtask in which a function starts, a slot frees and a promise settles.
 */
import type { NameOptions } from '../core/check.js';
import { orElse } from '../core/functions/or-else.js';
import { Subject, within, type Purpose } from '../core/observer.js';
import { isThenable, soon } from '../core/promises.js';
import { callingPackage } from '../core/stack.js';
import { newWaiter, WaitList, type Waiter } from '../core/waiting/wait-list.js';

/** p-limit's options, and a name for reports. Without one, a limit that a dependency makes is named after that package. */
export type Options = {
  /** An integer from 1, or `Infinity`. */
  readonly concurrency: number;
  /** Makes `clearQueue()` reject what it drops with an `AbortError`. Otherwise those stay pending. */
  readonly rejectOnClear?: boolean;
} & Readonly<NameOptions>;

/** Call it with a function and its arguments, to run that under the limit. */
export type LimitFunction = {
  /** Calls `fn(...args)` when there is room. */
  <Args extends unknown[], Result>(
    fn: (...args: Args) => PromiseLike<Result> | Result,
    ...args: Args
  ): Promise<Result>;
  /** Calls that are running. */
  readonly activeCount: number;
  /** Calls that wait for their turn. */
  readonly pendingCount: number;
  /** How many calls may run at once. It can be changed. */
  concurrency: number;
  /** Drops the calls that have not started. */
  clearQueue: () => void;
  /** Maps the items under this limit, and keeps their order. */
  map: <Input, Result>(
    iterable: Iterable<Input>,
    mapper: (input: Input, index: number) => PromiseLike<Result> | Result,
  ) => Promise<Result[]>;
};

type Task = (...args: unknown[]) => unknown;

/** A waiting call. Its `payload` is the function, and its `self` holds the arguments. */
type Call = Waiter<Purpose & { reject?: (reason: unknown) => void }, Task>;

const NO_PURPOSE: Purpose = {};

function invoke({ payload: fn, self, span }: Call): unknown {
  const args = (self ?? []) as unknown[];
  return span === undefined ? fn(...args) : within(span, fn.bind(undefined, ...args));
}

/** p-limit runs each function inside an async one, whose promise follows a tick behind. */
async function follow(outcome: PromiseLike<unknown>): Promise<unknown> {
  return outcome;
}

/** After a function that ends at once, the slot frees just after the result is passed on. */
function freeingAfter(settled: Promise<unknown>, free: () => void): unknown {
  return {
    // oxlint-disable-next-line no-thenable -- the promise machinery calls it at the right moment
    then(resolve: (value: unknown) => void, reject: (reason: unknown) => void): void {
      settled.then(resolve, reject);
      free();
    },
  };
}

function checkConcurrency(value: unknown): number {
  if ((Number.isInteger(value) || value === Infinity) && (value as number) > 0)
    return value as number;
  throw new TypeError('Expected `concurrency` to be a number from 1 and up');
}

/** `maker` is the public function that was called. */
function newLimit(options: number | Options, maker: (...args: never[]) => unknown): LimitFunction {
  const settings = typeof options === 'object' ? options : { concurrency: options };
  const { rejectOnClear = false } = settings;
  let concurrency = checkConcurrency(settings.concurrency);
  if (typeof rejectOnClear !== 'boolean')
    throw new TypeError('Expected `rejectOnClear` to be a boolean');

  let active = 0;
  const name = settings.name ?? orElse(() => callingPackage(maker), undefined);
  const subject = new Subject('pLimit', name, () => ({
    capacity: concurrency,
    available: Math.max(0, concurrency - active),
    holding: active,
    waiting: waiters.size,
  }));
  const waiters: WaitList<Call> = new WaitList(subject);

  function grantOne(): boolean {
    const head = active < concurrency ? waiters.peek() : undefined;
    if (head === undefined) return false;
    active++;
    waiters.grant(head, head, true);
    return true;
  }

  function free(): void {
    active--;
    grantOne();
  }

  function start(call: Call): unknown {
    let settled: Promise<unknown>;
    const end = call.span === undefined ? free : freeObserved.bind(call);
    try {
      const outcome = invoke(call);
      if (isThenable(outcome)) {
        const result = follow(outcome);
        result.then(end, end);
        return result;
      }
      settled = Promise.resolve(outcome);
    } catch (error) {
      settled = Promise.reject(error);
    }
    return freeingAfter(settled, end);
  }

  function freeObserved(this: Call): void {
    this.span!.end();
    free();
  }

  function limit(fn: Task, ...args: unknown[]): Promise<unknown> {
    const call: Call = newWaiter(
      rejectOnClear ? {} : NO_PURPOSE,
      fn,
      args.length === 0 ? undefined : args,
    );
    const turn = waiters.park<Call>(call);
    const result = rejectOnClear ? rejectable(call, turn) : turn.then(start);
    call.span?.handOut(result);
    grantOne();
    return result;
  }

  // Uses a separate promise, since a rejection that passed through `turn` would come some ticks later than in p-limit.
  function rejectable(call: Call, turn: Promise<Call>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      call.purpose.reject = reject;
      void turn.then(() => resolve(start(call)));
    });
  }

  function clearQueue(): void {
    const reason: unknown = rejectOnClear ? AbortSignal.abort().reason : undefined;
    for (let head = waiters.peek(); head !== undefined; head = waiters.peek()) {
      waiters.drop(head);
      head.purpose.reject?.(reason);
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

/** Makes a function that runs at most `concurrency` calls at once, as p-limit 7 does. */
export function pLimit(options: number | Options): LimitFunction {
  return newLimit(options, pLimit);
}

/** Returns `fn` with a limit of its own. */
export function limitFunction<Args extends unknown[], Result>(
  fn: (...args: Args) => PromiseLike<Result>,
  options: Options,
): ((...args: Args) => Promise<Result>) & { clearQueue: () => void } {
  const limit = newLimit(options, limitFunction);
  const limited = (...args: Args): Promise<Result> => limit(fn, ...args);
  return Object.defineProperty(limited, 'clearQueue', { value: limit.clearQueue }) as never;
}
