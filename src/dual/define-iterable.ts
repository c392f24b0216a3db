/** `dual.iterable`: any source as one for both kinds of loop, with modifiers on each item. */
import { isDual, kindOf, type Twins } from '../core/functions/wrappers.js';
import { subjectFor } from './base/subject.js';
import { defineDual } from './define.js';
import { checkOptions, DEFAULT_KEYS } from './options.js';
import { LocalCursor } from './streams/cursor.js';
import { SyncAsyncIterable } from './streams/iterable.js';
import { Stream } from './streams/stream.js';
import type { DualOptions } from './types.js';

function iterableOf(open: unknown): SyncAsyncIterable {
  const { sync, async } = Object(open) as Partial<Twins>;
  const isPair = typeof sync === 'function' && typeof async === 'function';
  if (!isPair && typeof open !== 'function') return SyncAsyncIterable.of(open);
  const opener = (twin: unknown) => (): Iterable<unknown> => (twin as () => Iterable<unknown>)();
  return new SyncAsyncIterable(opener(isPair ? sync : open), opener(isPair ? async : open));
}

export function defineIterable(
  source: unknown,
  own: DualOptions,
  defaults: DualOptions,
): SyncAsyncIterable {
  if (kindOf(source) === 'AsyncGeneratorFunction' && !isDual(source)) {
    return iterableOf(defineDual(source, own, defaults));
  }
  checkOptions(own, ['id', ...DEFAULT_KEYS]);
  const iterable = iterableOf(source);
  const options = { ...defaults, ...own, cache: own.cache };
  const subject = subjectFor('dual.iterable', options.name);
  if ((own.thread ?? own.executor) !== undefined) {
    throw new TypeError(
      `${subject} can leave this thread only if its source is an async generator function`,
    );
  }
  const stream = new Stream(subject, options);
  if ((options.rate ?? options.semaphore ?? options.timeout) === undefined) return iterable;
  const open = (isSync: boolean): unknown =>
    iterable[isSync ? Symbol.iterator : Symbol.asyncIterator]();
  const loop = (isSync: boolean) => (): Iterable<unknown> =>
    stream.iterator(new LocalCursor(subject, open), isSync) as Iterable<unknown>;
  return new SyncAsyncIterable(loop(true), loop(false));
}
