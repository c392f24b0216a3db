/** What can be told of a source of items without reading it. */
import { wrongType } from '../core/check.js';

export function checkSource(source: unknown, what = 'items'): void {
  const { [Symbol.iterator]: sync, [Symbol.asyncIterator]: async } = Object(source);
  if (typeof (async ?? sync) !== 'function')
    throw wrongType(what, 'an iterable or async iterable', source);
}

/** The length of a source, where it is known without reading it. */
export function sizeOf(source: object): number | undefined {
  if (Array.isArray(source)) return source.length;
  return source instanceof Set || source instanceof Map ? source.size : undefined;
}
