/** `all`, `any`, `min`, `max` and `sum`, for results that arrive one by one, sync or async. */
import { wrongType } from '../core/check.js';

export interface Reducer<Result = unknown> {
  /** Returns true once no further value can change the result. */
  add(value: unknown, index?: number): boolean;
  result(): Result;
}

function until(wanted: boolean): Reducer<boolean> {
  let found = false;
  return { add: (value) => (found = Boolean(value) === wanted), result: () => found === wanted };
}

function extreme(name: string, beats: (value: number, best: number) => boolean): Reducer {
  let best: { value: unknown } | undefined;
  return {
    add(value) {
      // NaN wins, as in Math.min, so that the order of arrival does not matter.
      if (!best || Number.isNaN(value) || beats(value as number, best.value as number))
        best = { value };
      return false;
    },
    result() {
      if (best === undefined) throw new RangeError(`${name} needs at least one value, got none`);
      return best.value;
    },
  };
}

function sum(): Reducer {
  let total: number | undefined;
  return {
    add(value) {
      const type = typeof (total ?? value);
      if (typeof value !== type || (type !== 'number' && type !== 'bigint')) {
        throw wrongType('each value of sum', 'a number, or each a bigint', value);
      }
      total = total === undefined ? (value as number) : total + (value as number);
      return false;
    },
    result: () => total ?? 0,
  };
}

/** Takes values by their index, whenever they arrive. Rounding and ties depend on the order. */
export function inOrder(reducer: Reducer): Reducer {
  const early = new Map<number, unknown>();
  let next = 0;
  return {
    add(value, index) {
      early.set(index!, value);
      for (; early.has(next); early.delete(next++)) reducer.add(early.get(next));
      return false;
    },
    result: () => reducer.result(),
  };
}

export const reducers = {
  all: (): Reducer => until(false),
  any: (): Reducer => until(true),
  min: (): Reducer => extreme('min', (value, best) => value < best),
  max: (): Reducer => extreme('max', (value, best) => value > best),
  sum,
};

/** The sum of no values is the number 0, also where they would have been bigints. */
export type Sum<Value> = Value extends bigint ? bigint | 0 : number;

type Numbered = [value: unknown, index: number];

/**
 * With `settle`, a result can decide though other items fail. If none decides, the first failure is thrown at the
 * end.
 */
export async function reduce(
  outcomes: AsyncIterable<Numbered | PromiseSettledResult<Numbered>>,
  reducer: Reducer,
): Promise<unknown> {
  let failure: PromiseRejectedResult | undefined;
  for await (const outcome of outcomes) {
    if ('reason' in outcome) failure ??= outcome;
    else if (reducer.add(...('value' in outcome ? outcome.value : outcome)))
      return reducer.result();
  }
  if (failure !== undefined) throw failure.reason;
  return reducer.result();
}
