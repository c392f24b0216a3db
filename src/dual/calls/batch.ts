/** `f.map`, and the reductions over it, in both modes. */
import { checkKeys, checkLimit, wrongType } from '../../core/check.js';
import { noop } from '../../core/promises.js';
import { beginWait } from '../../core/waiting/cancellation.js';
import { startsLater } from '../../mapping/loans.js';
import type { MapContext, Source } from '../../mapping/types.js';
import { map } from '../../tasks/map.js';
import { inOrder, reduce, reducers, type Reducer } from '../../tasks/reducers.js';
import { watchStart } from '../base/call-start.js';
import { CallScope, type CancelScope } from '../base/cancel-scope.js';
import { Pending } from '../base/pending.js';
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

function scopeOf(callable: Callable, options: BatchOptions): CancelScope {
  checkKeys(options, ['sync', 'concurrency', 'signal', 'timeout']);
  beginWait(options);
  checkLimit('concurrency', options.concurrency ?? Infinity, 1);
  return new CallScope(callable.subject, options);
}

function runSync(
  callable: Callable,
  self: unknown,
  items: Source<unknown>,
  options: BatchOptions,
  reducer: Reducer | undefined,
  scope = scopeOf(callable, options),
): unknown {
  if (!(Symbol.iterator in Object(items)))
    throw wrongType('items', 'a sync iterable in a sync call', items);
  const values: unknown[] = [];
  const batch = {
    items: items as Iterable<unknown>,
    concurrency: options.concurrency ?? Infinity,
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
  items: Source<unknown>,
  options: BatchOptions,
  reducer: Reducer | undefined,
): unknown {
  const call = (item: unknown, context: MapContext): unknown => {
    if (item instanceof Started) return item.result.read();
    const args = [item];
    if (callable.startsLater) startsLater(context, watchStart(args));
    return callable.async(self, args, context.signal);
  };
  const { sync: _, ...rest } = options;
  const settings = { ...rest, name: callable.subject.name };
  if (reducer === undefined) return map(items, call, { ...settings, ordered: true });
  const numbered = async (item: unknown, context: MapContext): Promise<[unknown, number]> => [
    await call(item, context),
    context.index,
  ];
  return reduce(map(items, numbered, { ...settings, ordered: false, settle: false }), reducer);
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
  const iterator = (items as Iterable<unknown>)[Symbol.iterator]();
  let first: IteratorResult<unknown> | undefined = iterator.next();
  if (!first.done) {
    const item: unknown = first.value;
    const call = new Pending().follow(() => callable.natural(self, [item], scope));
    first = { value: new Started(call) };
    // The mapping is lazy, so it may be a while before anyone looks at the promise.
    call.onSettle((ok, result) => ok && result instanceof Promise && result.catch(noop));
  }
  const next = (): IteratorResult<unknown> => {
    const step = first ?? iterator.next();
    first = undefined;
    return step;
  };
  const all = { [Symbol.iterator]: () => ({ next, return: iterator.return?.bind(iterator) }) };
  return callable.seen!.returnsPromise
    ? runAsync(callable, self, all, options, reducer)
    : runSync(callable, self, all, options, reducer, scope);
}

export function batchMethods(
  callable: Callable,
  self: unknown,
  mode: DefaultMode,
): Record<string, BatchMethod> {
  const runnerFor = (items: Source<unknown>, options: BatchOptions): typeof runAsync => {
    if (mode !== 'natural' || options?.sync !== undefined)
      return isSyncCall(options, mode) ? runSync : runAsync;
    const { returnsPromise } = callable.seen!;
    if (returnsPromise !== undefined) return returnsPromise ? runAsync : runSync;
    if (Symbol.iterator in Object(items)) return runNatural;
    return Symbol.asyncIterator in Object(items) ? runAsync : runSync;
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
