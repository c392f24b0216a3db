import { iteratorOf, type IteratorMethod } from '../../core/functions/generators.js';
import { andThen } from '../../core/promises.js';

export type WholeIterator = Record<IteratorMethod, (value?: unknown) => unknown>;

/**
 * Gives any sync or async iterator all three methods of a generator. As in a loop, its own `return`
 * is not called once it has ended or thrown.
 */
export function wholeIterator(iterator: Partial<WholeIterator>): WholeIterator {
  let isDone = false;
  const failed = (error: unknown): never => {
    isDone = true;
    throw error;
  };
  const took = (step: unknown): unknown => {
    isDone ||= (step as IteratorResult<unknown>).done === true;
    return step;
  };
  const call = (method: IteratorMethod, value: unknown): unknown => {
    const own = isDone ? undefined : iterator[method];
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
