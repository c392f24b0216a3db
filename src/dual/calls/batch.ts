/** `f.map`, and the reductions over it, in both modes. */
import { wrongType } from '../../core/check.js';
import { noop } from '../../core/promises.js';
import { syncScope, type CancelScope } from '../../core/waiting/cancel-scope.js';
import { UNBOUNDED_LEAD } from '../../mapping/mapping.js';
import { isAsyncSource, SourceReader, type Pulled } from '../../mapping/source-reader.js';
import { checkBatchOptions, concurrencyIn } from '../../mapping/start-mapping.js';
import type { MapContext, Source } from '../../mapping/types.js';
import { mapWith, type MapOptions } from '../../tasks/map.js';
import { inOrder, reduce, reducers, type Reducer } from '../../tasks/reducers.js';
import { Pending } from '../base/pending.js';
import { syncOnly } from '../base/sync-only.js';
import { block } from '../blocking/block.js';
import { overlapAll } from '../blocking/overlap.js';
import type { Callable } from './callable.js';
import { isSyncCall, type CallFlag, type DefaultMode } from './mode.js';

interface BatchOptions extends CallFlag {
  concurrency?: number | undefined;
}

type BatchMethod = (items: Source<unknown>, options?: BatchOptions) => unknown;

/** Stands in a source for its first item, whose call was made ahead to learn the mode. */
class Started {
  constructor(readonly result: Pending) {}
}

/** A batch's source, or its reader if the first item has been read already. */
type Items = Source<unknown> | SourceReader;

function scopeOf(callable: Callable, options: BatchOptions): CancelScope {
  checkBatchOptions(options, ['sync', 'concurrency', 'signal', 'timeout']);
  concurrencyIn(options);
  return syncScope(options, callable.subject);
}

function runSync(
  callable: Callable,
  self: unknown,
  items: Items,
  options: BatchOptions,
  reducer: Reducer | undefined,
  scope = scopeOf(callable, options),
): unknown {
  if (!(items instanceof SourceReader || Symbol.iterator in Object(items))) {
    const error = wrongType('items', 'a sync iterable in a sync call', items);
    throw isAsyncSource(items) ? syncOnly(error) : error;
  }
  const [values, concurrency]: [unknown[], number] = [[], concurrencyIn(options)];
  const batch = {
    items: items as Iterable<unknown>,
    // As in async mode, where a reduction reads a stream.
    concurrency: reducer !== undefined && concurrency === Infinity ? UNBOUNDED_LEAD : concurrency,
    start: (item: unknown, own: CancelScope): unknown =>
      item instanceof Started ? item.result : callable.sync(self, [item], own, true),
    accept(ok: boolean, outcome: unknown, index: number): boolean {
      if (!ok) throw outcome;
      if (reducer === undefined) values[index] = outcome;
      return reducer?.add(outcome, index) ?? false;
    },
  };
  block(overlapAll(batch, callable.subject, scope));
  return reducer === undefined ? values : reducer.result();
}

function runAsync(
  callable: Callable,
  self: unknown,
  items: Items,
  options: BatchOptions,
  reducer: Reducer | undefined,
): unknown {
  const call = (item: unknown, context: MapContext): unknown =>
    item instanceof Started ? item.result.read() : callable.async(self, [item], context.signal);
  const { sync: _, name = callable.subject.name, ...rest } = options as BatchOptions & MapOptions;
  if (reducer === undefined) return mapWith(items, call, { ...rest, name }, true);
  const numbered = async (item: unknown, context: MapContext): Promise<[unknown, number]> => [
    await call(item, context),
    context.index,
  ];
  return reduce(
    mapWith(items, numbered, { ...rest, name, ordered: rest.ordered ?? false }, true),
    reducer,
  );
}

/** The first batch of a plain function: its first call shows whether it returns promises. */
function runNatural(
  callable: Callable,
  self: unknown,
  items: Source<unknown>,
  options: BatchOptions,
  reducer: Reducer | undefined,
): unknown {
  const scope = scopeOf(callable, options);
  const reader = new SourceReader(items, callable.subject, false);
  const first = reader.next() as Pulled;
  if (first.done) reader.unread(first);
  else {
    const call = new Pending().follow(() => callable.natural(self, [first.value], scope));
    reader.unread({ value: new Started(call) });
    // The mapping is lazy, so it may be a while before anyone looks at the promise.
    call.onSettle((ok, result) => ok && result instanceof Promise && result.catch(noop));
  }
  return callable.seen!.returnsPromise
    ? runAsync(callable, self, reader, options, reducer)
    : runSync(callable, self, reader, options, reducer, scope);
}

export function batchMethods(
  callable: Callable,
  self: unknown,
  mode: DefaultMode,
): Record<string, BatchMethod> {
  const runnerFor = (items: Source<unknown>, options: BatchOptions): typeof runNatural => {
    if (mode !== 'natural' || options?.sync !== undefined)
      return isSyncCall(options, mode) ? runSync : runAsync;
    const { returnsPromise } = callable.seen!;
    if (returnsPromise !== undefined) return returnsPromise ? runAsync : runSync;
    if (Symbol.iterator in Object(items)) return runNatural;
    return isAsyncSource(items) ? runAsync : runSync;
  };
  const method =
    (makeReducer?: () => Reducer): BatchMethod =>
    (items, options = {}) =>
      runnerFor(items, options)(callable, self, items, options, makeReducer?.());
  const { all, any, min, max, sum } = reducers;
  return {
    map: method(),
    all: method(all),
    any: method(any),
    min: method(() => inOrder(min())),
    max: method(() => inOrder(max())),
    sum: method(() => inOrder(sum())),
  };
}
