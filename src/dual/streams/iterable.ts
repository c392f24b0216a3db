/** Sources that work under both `for` and `for await`, and lazy operations on them. */
import { checkFlag, checkFunction, checkKeys } from '../../core/check.js';
import { WaitwiseError } from '../../core/errors.js';
import { isDual, kindOf, type AnyFunction, type Twins } from '../../core/wrappers.js';
import { checkSource } from '../../mapping/source.js';
import type { Source } from '../../mapping/types.js';
import type { SortOptions } from '../base/option-types.js';
import { refusePromise } from '../forms/definitions.js';

/** How to call a predicate or key in each kind of loop. */
function twinsOf(fn: AnyFunction, what: string): Twins {
  checkFunction(what, fn);
  if (isDual(fn)) return fn;
  const fix = 'In a blocking loop it must itself be dual: wrap it in dual(), or use `for await`.';
  const sync = (item: unknown): unknown => {
    if (kindOf(fn) === 'AsyncFunction')
      throw new WaitwiseError('SYNC_UNSUPPORTED', `the ${what} is async. ${fix}`);
    return refusePromise(fn(item), `the ${what}`, fix);
  };
  return { sync, async: (item) => fn(item) };
}

export class SyncAsyncIterable implements Iterable<unknown>, AsyncIterable<unknown> {
  readonly #sync: () => Iterable<unknown>;
  readonly #async: () => Source<unknown>;

  /** Each loop calls one of these afresh. */
  constructor(sync: () => Iterable<unknown>, async: () => Source<unknown>) {
    this.#sync = sync;
    this.#async = async;
  }

  static of(source: unknown): SyncAsyncIterable {
    checkSource(source, 'source');
    return source instanceof SyncAsyncIterable
      ? source
      : new SyncAsyncIterable(
          () => source as Iterable<unknown>,
          () => source as Source<unknown>,
        );
  }

  [Symbol.iterator](): Iterator<unknown> {
    const source = this.#sync();
    if (Symbol.iterator in Object(source)) return source[Symbol.iterator]();
    const message =
      'a blocking loop cannot read an async iterator that lives on this thread. Make it with a dual async generator function, or use `for await`.';
    throw new WaitwiseError('SYNC_UNSUPPORTED', message);
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    const source = this.#async();
    if (Symbol.asyncIterator in Object(source))
      return (source as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    return (async function* () {
      // Not `yield*`, which would turn the reader's `throw` into a call that sync iterators lack.
      for (const item of source as Iterable<unknown>) yield item;
    })();
  }

  filter(predicate: AnyFunction): SyncAsyncIterable {
    const test = twinsOf(predicate, 'predicate');
    function* sync(source: SyncAsyncIterable): Generator<unknown> {
      for (const item of source) if (test.sync(item)) yield item;
    }
    async function* async(source: SyncAsyncIterable): AsyncGenerator<unknown> {
      for await (const item of source) if (await test.async(item)) yield item;
    }
    return new SyncAsyncIterable(
      () => sync(this),
      () => async(this),
    );
  }

  sorted(options: SortOptions<unknown> = {}): SyncAsyncIterable {
    checkKeys(options, ['key', 'reverse']);
    const key = options.key === undefined ? undefined : twinsOf(options.key, 'key');
    const sign = checkFlag('reverse', options.reverse ?? false) ? -1 : 1;
    const inOrder = (keyed: [unknown, unknown][]): unknown[] =>
      (keyed as [number, unknown][])
        .toSorted(([a], [b]) => (a < b ? -sign : a > b ? sign : 0))
        .map(([, item]) => item);
    function* sync(source: SyncAsyncIterable): Generator<unknown> {
      const keyed: [unknown, unknown][] = [];
      for (const item of source) keyed.push([key ? key.sync(item) : item, item]);
      yield* inOrder(keyed);
    }
    async function* async(source: SyncAsyncIterable): AsyncGenerator<unknown> {
      const keyed: [unknown, unknown][] = [];
      for await (const item of source) keyed.push([key ? await key.async(item) : item, item]);
      yield* inOrder(keyed);
    }
    return new SyncAsyncIterable(
      () => sync(this),
      () => async(this),
    );
  }
}
