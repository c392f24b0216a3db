/** Dual async generators: a blocking iterator over the runner, or an async one. */
import { wrongType } from '../../core/check.js';
import { iteratorOf, type IteratorMethod } from '../../core/functions/generators.js';
import { declareKind, type AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { andThen, attempt } from '../../core/promises.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import { TimeSlice } from '../../core/waiting/time-slice.js';
import type { Form } from '../base/form.js';
import type { Modifiers } from '../base/option-types.js';
import { Callable } from '../calls/callable.js';
import { assemble } from '../calls/dual-function.js';
import { isSyncCall, takeFlag, type CallFlag, type DefaultMode } from '../calls/mode.js';
import { twins, type SyncCaller, type SyncEntry } from '../calls/sync-entry.js';
import type { Cursor, IteratorCall } from './cursor.js';
import { SyncAsyncIterable } from './iterable.js';

const ITERATOR_CALLS: Form = {
  sync: (cursor, call, scope) => (cursor as Cursor).sync(call as IteratorCall, scope),
  async: (cursor, call, signal) => (cursor as Cursor).async(call as IteratorCall, signal),
};

/** Modifiers count each item. Cleaning up must not wait for a limit, so it has only the timeout. */
export class Stream {
  readonly #next: Callable;
  readonly #leave: Callable;

  constructor(subject: Subject, modifiers: Modifiers) {
    if (modifiers.cache)
      throw wrongType('cache', 'left out for an async generator or an iterable', modifiers.cache);
    this.#next = new Callable(ITERATOR_CALLS, subject, modifiers);
    this.#leave = new Callable(ITERATOR_CALLS, subject, { timeout: modifiers.timeout });
  }

  /** The function that users call. It carries what is on the `originals`. */
  toFunction(
    open: (self: unknown, args: unknown[]) => Cursor,
    mode: DefaultMode,
    originals: object[],
  ): AnyFunction {
    const run = (
      self: unknown,
      args: unknown[],
      flag: CallFlag | undefined,
      caller?: SyncCaller,
    ): unknown => {
      const forSync = open(self, args);
      const forAsync = isSyncCall(flag, mode) ? undefined : open(self, args);
      // Parameters are evaluated now only for the expected kind of loop: blocking inside a twin or for a sync
      // stream, and async otherwise.
      if (forAsync === undefined || twins.running > 0) forSync.openAtCall?.(true);
      else forAsync.openAtCall?.(false);
      return forAsync === undefined
        ? this.iterator(forSync, true, flag, caller)
        : this.#syncAsyncIterator(forSync, forAsync, flag, caller);
    };
    function call(this: unknown, ...args: unknown[]): unknown {
      return run(this, args, takeFlag(args));
    }
    const twin = (sync: boolean): AnyFunction =>
      function (this: unknown, ...args: unknown[]) {
        return run(this === call ? undefined : this, args, { sync });
      };
    declareKind(call, 'AsyncGeneratorFunction');
    const entry: SyncEntry = {
      givesPromise: () => false,
      call: (self, args, caller) => run(self, args, takeFlag(args), caller),
    };
    return assemble(call, this.#next.subject, originals, entry, {
      sync: twin(true),
      async: twin(false),
    });
  }

  #syncAsyncIterator(
    forSync: Cursor,
    forAsync: Cursor,
    options: WaitOptions | undefined,
    caller: SyncCaller | undefined,
  ): unknown {
    const blocking = this.iterator(forSync, true, options, caller) as Generator;
    const awaited = this.iterator(forAsync, false, options) as AsyncGenerator;
    // Through `awaited` at each call, since a wrapper may replace its methods.
    return Object.assign(
      new SyncAsyncIterable(
        () => blocking,
        () => awaited,
        options?.signal,
      ),
      iteratorOf((method) => (value: unknown) => awaited[method](value)),
    );
  }

  iterator(cursor: Cursor, isSync: boolean, options?: WaitOptions, caller?: SyncCaller): unknown {
    const slice = new TimeSlice();
    let isDone = false;
    const finish = (): void => {
      isDone = true;
      cursor.close();
    };
    const took = (result: unknown): unknown => {
      if ((result as IteratorResult<unknown>).done) finish();
      return result;
    };
    const failed = (error: unknown): never => {
      finish();
      throw error;
    };
    const advance = (name: IteratorMethod, value: unknown): unknown => {
      if (isDone || (name !== 'next' && !cursor.hasStarted)) {
        return name === 'throw'
          ? failed(value)
          : took({ done: true, value: name === 'return' ? value : undefined });
      }
      const callable = name === 'next' ? this.#next : this.#leave;
      const own = name === 'next' ? options : { timeout: options?.timeout };
      if (!isSync)
        return callable.async(cursor, [name, value], own?.signal, own?.timeout).then(took, failed);
      try {
        const scope = name === 'next' ? caller?.scope : undefined;
        return took(callable.sync(cursor, [name, value], scope, false, own));
      } catch (error) {
        return failed(error);
      }
    };
    // As in a generator, a call waits for the one before it, which may be waiting for a limit.
    let previous: Promise<unknown> | undefined;
    const inTurn = (run: () => unknown): Promise<unknown> =>
      (previous = previous?.then(run, run) ?? attempt(run)).then();
    const advanceAsync = (name: IteratorMethod, value: unknown): unknown =>
      andThen(slice.step(), () => advance(name, value));
    const method =
      (name: IteratorMethod) =>
      (value?: unknown): unknown =>
        isSync ? advance(name, value) : inTurn(() => advanceAsync(name, value));
    const iterator = iteratorOf(method);
    return Object.assign(iterator, {
      [isSync ? Symbol.iterator : Symbol.asyncIterator]: () => iterator,
      ...(isSync && { toArray: () => [...(iterator as unknown as Iterable<unknown>)] }),
    });
  }
}
