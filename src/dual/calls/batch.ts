/** `f.map`, and the reductions over it, in both modes. */
import { checkKeys, checkLimit, wrongType } from '../../core/check.js';
import { beginWait } from '../../core/waiting/cancellation.js';
import type { Source } from '../../mapping/types.js';
import { map } from '../../tasks/map.js';
import { reduce, reducers, type Reducer } from '../../tasks/reducers.js';
import { scopeFor } from '../base/cancel-scope.js';
import type { Mode } from '../base/option-types.js';
import { block } from '../blocking/block.js';
import { overlapAll } from '../blocking/overlap.js';
import type { Callable } from './callable.js';
import { isSyncCall, type CallFlag } from './mode.js';

interface BatchOptions extends CallFlag {
  concurrency?: number | undefined;
}

type BatchMethod = (items: Source<unknown>, options?: BatchOptions) => unknown;

function runSync(
  callable: Callable,
  self: unknown,
  items: Source<unknown>,
  options: BatchOptions,
  reducer: Reducer | undefined,
): unknown {
  checkKeys(options, ['sync', 'concurrency', 'signal', 'timeout']);
  beginWait(options);
  if (!(Symbol.iterator in Object(items)))
    throw wrongType('items', 'a sync iterable in a sync call', items);
  const values: unknown[] = [];
  const batch = {
    items: items as Iterable<unknown>,
    concurrency: checkLimit('concurrency', options.concurrency ?? Infinity, 1),
    start: (item: unknown, scope: Parameters<Callable['sync']>[2]): unknown =>
      callable.sync(self, [item], scope, true),
    accept(ok: boolean, outcome: unknown, index: number): boolean {
      if (!ok) throw outcome;
      if (reducer === undefined) values[index] = outcome;
      return reducer?.add(outcome) ?? false;
    },
  };
  block(overlapAll(batch, callable.subject, scopeFor(callable.subject, options)));
  return reducer === undefined ? values : reducer.result();
}

export function batchMethods(
  callable: Callable,
  self: unknown,
  mode: Mode,
): Record<string, BatchMethod> {
  const method =
    (makeReducer?: () => Reducer): BatchMethod =>
    (items, options = {}) => {
      const reducer = makeReducer?.();
      if (isSyncCall(options, mode)) return runSync(callable, self, items, options, reducer);
      const { sync: _, ...rest } = options;
      const settings = { ...rest, ordered: reducer === undefined, name: callable.subject.name };
      const results = map(
        items,
        (item, { signal }) => callable.async(self, [item], signal),
        settings,
      );
      return reducer === undefined ? results : reduce(results, reducer);
    };
  const { all, any, min, max, sum } = reducers;
  return {
    map: method(),
    all: method(all),
    any: method(any),
    min: method(min),
    max: method(max),
    sum: method(sum),
  };
}
