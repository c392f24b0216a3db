// Random combinations of form, modifiers, caller, mode and cancellation, each against a plain loop.
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import {
  dual,
  Executor,
  map,
  ProcessingQueue,
  Semaphore,
  SharedSemaphore,
  SmartProcessingQueue,
  TaskMap,
} from 'waitwise';
import { collect, propertyRuns, range, track } from '../support/async-tools.js';

const executor = new Executor({ size: 2 });
afterAll(() => Promise.all([dual.shutdown(), executor.close()]));

// These two use no outer variable, so that any thread can run them.
const plain = ({ n }) => {
  if (n < 0) throw new RangeError(`bad ${n}`);
  return n % 3 && { twice: 2 * n };
};
const later = async ({ n, ms }) => {
  if (ms) await new Promise((resolve) => setTimeout(resolve, ms));
  if (n < 0) throw new RangeError(`bad ${n}`);
  return n % 3 && { twice: 2 * n };
};
const inner = dual(later);

/** A class takes no cache. */
const methodOf = (Class, { semaphore, rate, timeout }) =>
  new (dual.class(Class, { semaphore, rate, timeout }))().call;

const forms = {
  plain: (options) => dual(plain, options),
  async: (options) => dual(later, options),
  worker: (options) => dual(later, { thread: 'worker', ...options }),
  executor: (options) => dual(plain, { executor, ...options }),
  pair: (options) => dual({ sync: plain, async: later }, options),
  generator: (options) =>
    dual(function* (item) {
      return yield* inner.step(item);
    }, options),
  'local class': (options) =>
    methodOf(
      class {
        call = (item) => plain(item);
      },
      options,
    ),
  'remote class': (options) =>
    methodOf(new Function(`return class { call = ${later}; async other() {} }`)(), options),
};

/** Passes on the caller's context, which must change nothing. */
const inMode = (f, sync) => (item, context) => f(item, context, { sync });

/** Each gives the list of results, in the order of the items. */
const callers = {
  loop: async (f, items, flag) => {
    const results = [];
    for (const item of items) results.push(await f(item, flag));
    return results;
  },
  map: (f, items, { sync, ...options }) =>
    map(items, inMode(f, sync), { concurrency: 2, ...options }),
  stream: (f, items, { sync, ...options }) => collect(map(items, inMode(f, sync), options)),
  queue: (f, items, { sync, ...options }) =>
    new ProcessingQueue(inMode(f, sync), { workers: 2 }).map(items, options),
  'smart queue': (f, items, { sync, ...options }) =>
    new SmartProcessingQueue(inMode(f, sync), { workers: 2 }).map(items, options),
  TaskMap: async (f, items, { sync, ...options }) => {
    await using tasks = new TaskMap(inMode(f, sync), { concurrency: 2 }).add(items);
    return [...(await tasks.toMap(options)).values()];
  },
  'f.map': (f, items, flag) => f.map(items, { concurrency: 3, ...flag }),
  steps: (f, items, flag) =>
    dual(function* () {
      const results = [];
      for (const item of items) results.push(yield* f.step(item));
      return results;
    })(flag),
  'dual.all': (f, items, flag) =>
    dual(function* () {
      return yield* dual.all(items.map((item) => f.step(item)));
    })(flag),
  'f.any': (f, items, flag) => f.any(items, flag),
};

/** What a plain loop allows: calls overlap, so any failure may come first, and `any` may answer before it. */
function reference(caller, items) {
  const [values, errors] = [[], []];
  for (const item of items) {
    try {
      values.push(plain(item));
    } catch (error) {
      errors.push({ state: 'rejected', value: error.message });
    }
  }
  const isInOrder = caller === 'loop' || caller === 'steps';
  const value = caller === 'f.any' ? values.some(Boolean) : values;
  const success = errors.length === 0 || value === true ? [{ state: 'fulfilled', value }] : [];
  return [...success, ...errors.slice(0, isInOrder ? 1 : undefined)];
}

async function outcomeOf(call) {
  const { state, value } = await track((async () => call())()).done;
  return { state, value: state === 'fulfilled' ? value : (value.code ?? value.message) };
}

const option = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const combination = fc.record({
  form: fc.constantFrom(...Object.keys(forms)),
  caller: fc.constantFrom(...Object.keys(callers)),
  sync: fc.boolean(),
  cache: fc.constantFrom(undefined, true, { max: 2 }, { key: ({ n }) => n }),
  semaphore: option(
    fc.tuple(fc.constantFrom(Semaphore, SharedSemaphore), fc.integer({ min: 1, max: 2 })),
  ),
  rate: option(fc.constant({ limit: 3, per: 2 })),
  timeout: option(fc.constant(60_000)),
  cancel: option(
    fc.oneof(
      fc.record({ timeout: fc.integer({ min: 0, max: 3 }) }),
      fc.record({ abortAfter: fc.integer({ min: -1, max: 12 }) }),
    ),
  ),
  items: fc.array(fc.record({ n: fc.integer({ min: -1, max: 9 }), ms: fc.constantFrom(0, 0, 2) }), {
    minLength: 1,
    maxLength: 6,
  }),
});

async function abortLater(controller, microtasks) {
  for (const _ of range(microtasks + 1)) await null;
  controller.abort(new Error('aborted'));
}

test('every combination agrees with a plain loop, and leaves its limits and cache sound', async () => {
  const check = async ({ form, caller, sync, semaphore: kind, cancel, items, ...modifiers }) => {
    const semaphore = kind && new kind[0](kind[1]);
    const f = forms[form]({ semaphore, ...modifiers });
    const isIdle = () => !semaphore || (semaphore.available === kind[1] && semaphore.waiting === 0);
    const allowed = reference(caller, items);
    const flag = { sync, timeout: cancel?.timeout };
    let expected =
      flag.timeout === undefined ? allowed : [...allowed, { state: 'rejected', value: 'TIMEOUT' }];
    if (cancel?.abortAfter !== undefined) {
      const [controller, aborted] = [
        new AbortController(),
        { state: 'rejected', value: 'aborted' },
      ];
      flag.signal = controller.signal;
      if (cancel.abortAfter < 0) controller.abort(new Error('aborted'));
      else void abortLater(controller, cancel.abortAfter);
      expected = cancel.abortAfter < 0 ? [aborted] : [...allowed, aborted];
    }
    expect(expected).toContainEqual(await outcomeOf(() => callers[caller](f, items, flag)));
    for (const again of [sync, !sync]) {
      await expect.poll(isIdle, { interval: 1, timeout: 20_000 }).toBe(true);
      expect(allowed).toContainEqual(
        await outcomeOf(() => callers[caller](f, items, { sync: again })),
      );
    }
  };
  await fc.assert(fc.asyncProperty(combination, check), propertyRuns(400));
});
