import { show } from '../../core/check.js';
import { iteratorOf, type IteratorMethod } from '../../core/functions/generators.js';
import { andThen } from '../../core/promises.js';

export type WholeIterator = Record<IteratorMethod, (value?: unknown) => unknown>;

export function notAnObject(what: string, value: unknown): TypeError {
  return new TypeError(`${what} must be an object, got ${show(value)}`);
}

export function notCallable(method: unknown): TypeError {
  return new TypeError(`the method of an iterator must be a function, got ${show(method)}`);
}

/**
 * Gives any sync or async iterator all three methods of a generator. As in a loop, its own `return`
 * is not called once it has ended or thrown.
 */
export function wholeIterator(iterator: Partial<WholeIterator>): WholeIterator {
  if (Object(iterator) !== iterator) throw notAnObject('an iterator', iterator);
  let isDone = false;
  const failed = (error: unknown): never => {
    isDone = true;
    throw error;
  };
  const took = (step: unknown): unknown => {
    if (Object(step) !== step) throw notAnObject('the result of an iterator', step);
    isDone ||= Boolean((step as IteratorResult<unknown>).done);
    return step;
  };
  const call = (method: IteratorMethod, value: unknown): unknown => {
    const own = isDone ? undefined : (iterator[method] ?? undefined);
    if (!isDone && method === 'next' && typeof own !== 'function') failed(notCallable(own));
    if (method === 'throw' && own === undefined)
      return andThen(call('return', undefined), () => failed(value));
    if (own === undefined) return took({ done: true, value });
    try {
      const step = andThen(own.call(iterator, value), took);
      return step instanceof Promise ? step.catch(failed) : step;
    } catch (error) {
      return failed(error);
    }
  };
  return iteratorOf((method) => (value?: unknown) => call(method, value));
}
