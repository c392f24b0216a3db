/** Dual async generators: a blocking iterator over the runner, or an async one. */
import { wrongType } from '../../core/check.js';
import type { Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import type { WaitOptions } from '../../core/waiting/cancellation.js';
import type { AnyFunction } from '../../core/wrappers.js';
import type { Form } from '../base/form.js';
import type { Mode, Modifiers } from '../base/option-types.js';
import { Callable } from '../calls/callable.js';
import { isSyncCall, takeFlag, type CallFlag } from '../calls/mode.js';
import type { Remote, RemoteObject } from '../runner/caller/remote.js';
import { METHOD } from '../runner/wire/protocol.js';
import { SyncAsyncIterable } from './iterable.js';

/** How to start one run of a generator. */
export interface GeneratorCall {
  readonly remote: Remote;
  readonly op: number;
  readonly args: unknown[];
  /** Starts it on this thread, where an async loop may. */
  readonly here?: (() => AsyncGenerator) | undefined;
}

type IteratorMethod = 'next' | 'return' | 'throw';

/** One run of a generator. Nothing starts before its first `next`. */
class Cursor {
  #local: AsyncGenerator | undefined;
  #remote: RemoteObject | undefined;
  #opened: Promise<RemoteObject> | undefined;

  constructor(
    readonly generatorCall: GeneratorCall,
    readonly subject: Subject,
  ) {}

  get hasStarted(): boolean {
    return (this.#local ?? this.#remote ?? this.#opened) !== undefined;
  }

  sync(args: unknown[], scope: Parameters<Form['sync']>[2]): unknown {
    const { remote, op, args: generatorCall } = this.generatorCall;
    this.#remote ??= remote.create(op, generatorCall, this.subject, scope).object;
    return this.#remote.sync(METHOD, args, this.subject, scope, false);
  }

  async async(args: unknown[], signal: AbortSignal | undefined): Promise<unknown> {
    const { remote, op, args: generatorCall, here } = this.generatorCall;
    if (here !== undefined) return (this.#local ??= here())[args[0] as IteratorMethod](args[1]);
    this.#remote = await (this.#opened ??= remote.createAsync(
      op,
      generatorCall,
      this.subject,
      signal,
    ));
    return this.#remote.async(METHOD, args, this.subject, signal);
  }

  /** Lets go of the generator. One that has not ended, as after a timeout, runs its `finally`. */
  close(): void {
    this.#remote?.forget();
    // The reader has had its own error, so one from the `finally` has nobody to go to.
    this.#local?.return(undefined).catch((error: unknown) => console.warn(error));
  }
}

const ITERATOR_CALLS: Form = {
  sync: (cursor, args, scope) => (cursor as Cursor).sync(args, scope),
  async: (cursor, args, signal) => (cursor as Cursor).async(args, signal),
};

/** Modifiers count each item. Cleaning up must not wait for a limit, so it has only the timeout. */
export class Stream {
  readonly #next: Callable;
  readonly #leave: Callable;

  constructor(subject: Subject, modifiers: Modifiers) {
    if (modifiers.cache)
      throw wrongType('cache', 'left out for an async generator', modifiers.cache);
    this.#next = new Callable(ITERATOR_CALLS, subject, modifiers);
    this.#leave = new Callable(ITERATOR_CALLS, subject, { timeout: modifiers.timeout });
  }

  /** The function that users call. */
  toFunction(open: (self: unknown, args: unknown[]) => GeneratorCall, mode: Mode): AnyFunction {
    const run = (self: unknown, args: unknown[], flag: CallFlag | undefined): unknown => {
      const generatorCall = open(self, args);
      return isSyncCall(flag, mode)
        ? this.#iterator(generatorCall, true, flag)
        : this.#syncAsyncIterator(generatorCall, flag);
    };
    function call(this: unknown, ...args: unknown[]): unknown {
      return run(this, args, takeFlag(args));
    }
    Object.defineProperty(call, 'name', { value: this.#next.subject.name ?? '' });
    return Object.assign(call, {
      sync: (...args: unknown[]) => run(undefined, args, { sync: true }),
      async: (...args: unknown[]) => run(undefined, args, { sync: false }),
    });
  }

  #syncAsyncIterator(generatorCall: GeneratorCall, options: WaitOptions | undefined): unknown {
    const blocking = this.#iterator(generatorCall, true, options) as Generator;
    const awaited = this.#iterator(generatorCall, false, options) as AsyncGenerator;
    const { next, return: leave, throw: fail } = awaited;
    return Object.assign(
      new SyncAsyncIterable(
        () => blocking,
        () => awaited,
      ),
      { next, return: leave, throw: fail },
    );
  }

  #iterator(
    generatorCall: GeneratorCall,
    isSync: boolean,
    options: WaitOptions | undefined,
  ): unknown {
    const cursor = new Cursor(generatorCall, this.#next.subject);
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
        return took(callable.sync(cursor, [name, value], undefined, false, own));
      } catch (error) {
        return failed(error);
      }
    };
    // As in a generator, a call waits for the one before it, which may be waiting for a limit.
    let previous: Promise<unknown> | undefined;
    const inTurn = (run: () => unknown): Promise<unknown> =>
      (previous = previous?.then(run, run) ?? attempt(run)).then();
    const method =
      (name: IteratorMethod) =>
      (value?: unknown): unknown =>
        isSync ? advance(name, value) : inTurn(() => advance(name, value));
    const iterator = { next: method('next'), return: method('return'), throw: method('throw') };
    return Object.assign(iterator, {
      [isSync ? Symbol.iterator : Symbol.asyncIterator]: () => iterator,
    });
  }
}
