import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { CancelledError, map, Semaphore, TimeoutError } from 'waitwise';
import { collect, fakeClock, manual, range, settle, track } from '../support/async-tools.js';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms, ms));

describe.each(['sync', 'async'])('over a %s source', (kind) => {
  function source(count = Infinity, failure) {
    const state = { pulled: 0, closed: false };
    function* items() {
      try {
        while (state.pulled < count) yield state.pulled++;
        if (failure) throw failure;
      } finally {
        state.closed = true;
      }
    }
    state.items =
      kind === 'sync'
        ? items()
        : (async function* () {
            yield* items();
          })();
    return state;
  }

  test('it pulls nothing before it is consumed, and only a little behind a slow item', async () => {
    const input = source();
    const results = map(input.items, (n) => (n === 0 ? new Promise(() => {}) : n), {
      concurrency: 3,
    });
    await settle();
    expect(input.pulled).toBe(0);
    void results[Symbol.asyncIterator]().next();
    await settle();
    expect(input.pulled).toBe(6);
  });

  test('a slow reader holds it back, even with no bound on concurrency', async () => {
    const input = source();
    await map(input.items, (n) => n)
      [Symbol.asyncIterator]()
      .next();
    await settle();
    expect(input.pulled).toBe(1025);
  });

  test('awaited, it keeps the concurrency full behind a slow item', async () => {
    const work = manual();
    const results = track(map(source(8).items, work.fn, { concurrency: 2 }));
    await settle();
    for (const i of [1, 2, 3, 4, 5, 6, 7]) {
      expect(work.calls).toHaveLength(i + 1);
      await work.finish(i);
    }
    await work.finish(0);
    expect([results.value, work.calls.map(({ context }) => context.index)]).toEqual([
      range(8),
      range(8),
    ]);
  });

  test('the first error closes the source and aborts what runs', async () => {
    const [input, work] = [source(), manual()];
    const results = track(map(input.items, work.fn, { concurrency: 3 }));
    await settle();
    await work.fail(1, 'first');
    await work.fail(2, 'second');
    expect([
      results.value,
      input.closed,
      input.pulled,
      work.calls[0].context.signal.reason,
    ]).toEqual(['first', true, 3, 'first']);
  });

  test('a function that throws at once starts no further item', async () => {
    const input = source();
    await expect(map(input.items, () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    expect(input.pulled).toBe(1);
  });

  test('a break closes the source before the loop ends, and aborts what runs', async () => {
    const [input, work] = [source(), manual()];
    for await (const _ of map(
      input.items,
      (n, context) => (n === 0 ? settle() : work.fn(n, context)),
      { concurrency: 2 },
    )) {
      await settle();
      break;
    }
    expect([input.closed, work.calls[0].context.signal.reason]).toEqual([
      true,
      expect.any(CancelledError),
    ]);
  });

  // Vitest fails the run on any unhandled rejection.
  test('a source that throws fails the mapping, even with settle, and leaves no unhandled rejection', async () => {
    const work = manual();
    await expect(map(source(2, 'broken').items, work.fn, { settle: true })).rejects.toBe('broken');
    expect(work.calls[0].context.signal.aborted).toBe(true);
    await work.fail(0, 'ignored');
  });

  test('a rate is not outrun by pulling', async () => {
    const clock = fakeClock();
    const input = source(5);
    const results = track(
      map(input.items, () => performance.now(), { rate: { limit: 2, per: 100 } }),
    );
    await settle();
    expect(input.pulled).toBe(3);
    await clock.runAllAsync();
    expect(results.value).toEqual([0, 0, 100, 100, 200]);
  });

  test('onProgress counts up, and learns the total at the end', async () => {
    const onProgress = vi.fn();
    await map(source(2).items, (n) => n, { concurrency: 1, onProgress });
    expect(onProgress.mock.calls.flat()).toEqual([{ done: 1 }, { done: 2 }, { done: 2, total: 2 }]);
  });
});

test.each([
  [true, [30, 10, 20]],
  [false, [10, 20, 30]],
])('with ordered %s it gives %j', async (ordered, expected) => {
  const clock = fakeClock();
  const both = Promise.all([
    map([30, 10, 20], sleep, { ordered }),
    collect(map([30, 10, 20], sleep, { ordered })),
  ]);
  await clock.runAllAsync();
  expect(await both).toEqual([expected, expected]);
});

test('settle gives every outcome, and onProgress knows the size of a collection', async () => {
  for (const items of [['{', '1'], new Set(['{', '1'])]) {
    const onProgress = vi.fn();
    expect(await map(items, (text) => JSON.parse(text), { settle: true, onProgress })).toEqual([
      { status: 'rejected', reason: expect.any(SyntaxError) },
      { status: 'fulfilled', value: 1 },
    ]);
    expect(onProgress.mock.calls.flat()).toEqual([
      { done: 1, total: 2 },
      { done: 2, total: 2 },
    ]);
  }
});

test.each([true, false])(
  'with ordered: %s, an array that shrinks or grows on the way gives one result for each item read',
  async (ordered) => {
    const options = { ordered, concurrency: 1 };
    const [shrinking, growing] = [[1, 2, 3, 4], [1]];
    expect(await map(shrinking, (n) => (shrinking.pop(), n), options)).toStrictEqual([1, 2]);
    const grow = (n) => (n < 3 && growing.push(n + 1), n);
    expect(await map(growing, grow, options)).toStrictEqual([1, 2, 3]);
  },
);

test('a stream delivers what was ready before an error, then the error, then ends', async () => {
  const iterator = map([1, 2, 3], async (n) => (n === 3 ? Promise.reject('third') : n), {
    concurrency: 3,
  })[Symbol.asyncIterator]();
  const steps = await Promise.allSettled(range(4).map(() => iterator.next()));
  expect(steps.map(({ value, reason }) => reason ?? value.value ?? 'done')).toEqual([
    1,
    2,
    'third',
    'done',
  ]);
});

test('signal and timeout stop it, also while it waits for a limit, and leave nothing', async () => {
  const clock = fakeClock();
  const semaphore = new Semaphore(1);
  const controller = new AbortController();
  const work = manual();
  const aborted = track(map([1, 2], work.fn, { semaphore, signal: controller.signal }));
  const timed = track(map([3], work.fn, { semaphore, timeout: 10 }));
  await clock.tickAsync(10);
  controller.abort('stop');
  await work.finish(0);
  expect([aborted.value, timed.value, work.items(), semaphore.available]).toEqual([
    'stop',
    expect.any(TimeoutError),
    [1],
    1,
  ]);

  const { signal } = new AbortController();
  await map([1], (n) => n, { signal, timeout: 1000 });
  await expect(map([1], () => Promise.reject('no'), { signal })).rejects.toBe('no');
  expect([getEventListeners(signal, 'abort'), clock.countTimers()]).toEqual([[], 0]);
});

test('an abort before it is consumed starts nothing', async () => {
  const [controller, fn] = [new AbortController(), vi.fn()];
  const results = map([1], fn, { signal: controller.signal });
  controller.abort('early');
  await expect(results).rejects.toBe('early');
  await map([1], fn)[Symbol.asyncIterator]().return();
  expect(fn).not.toHaveBeenCalled();
});

test("a limit's lost grant aborts its item, and a limit that fails stops the mapping", async () => {
  const lease = new AbortController();
  const work = manual();
  track(map([1], work.fn, { semaphore: { run: (fn) => fn(lease) } }));
  await settle();
  lease.abort('lost');
  expect(work.calls[0].context.signal.reason).toBe('lost');
  await expect(map([1], work.fn, { rate: { run: () => Promise.reject('down') } })).rejects.toBe(
    'down',
  );
});

test('a break does not wait for a source that is waiting', async () => {
  async function* source() {
    yield 1;
    await new Promise(() => {});
  }
  const seen = [];
  for await (const n of map(source(), (value) => value)) if (seen.push(n)) break;
  expect(seen).toEqual([1]);
});

test('the function runs in the context where map was called', async () => {
  const storage = new AsyncLocalStorage();
  const make = () =>
    storage.run('maker', () => map(range(5), () => storage.getStore(), { concurrency: 1 }));
  const results = await storage.run('reader', async () => [
    ...(await make()),
    ...(await collect(make())),
  ]);
  expect(new Set(results)).toEqual(new Set(['maker']));
  storage.disable();
});

test('it can be awaited twice, but not awaited and streamed', async () => {
  const results = map([1], (n) => n);
  expect([
    await results,
    await results.catch(() => {}),
    await results.finally(() => {}),
    await map([], (n) => n),
  ]).toEqual([[1], [1], [1], []]);
  expect(() => results[Symbol.asyncIterator]()).toThrow('already in use');
  const streamed = map([1], (n) => n);
  await collect(streamed);
  await expect(streamed).rejects.toThrow('already in use');
});

test('bad arguments, and an onProgress that throws, reject', async () => {
  await expect(map(5, () => {})).rejects.toThrow(
    'items must be an iterable or async iterable, got 5',
  );
  await expect(collect(map([], 5))).rejects.toThrow('fn must be a function');
  for (const option of ['concurrency', 'ordered', 'settle', 'onProgress', 'name', 'stopOnError'])
    await expect(map([], () => {}, { [option]: 0 })).rejects.toThrow(option);
  await expect(map([1], () => {}, { onProgress: () => JSON.parse('{') })).rejects.toThrow(
    SyntaxError,
  );
});

test.each([
  ['an array', [1, 2], [2, 2]],
  ['a Set', new Set([1, 2]), [2, 2]],
  ['a Map', new Map([[1], [2]]), [2, 2]],
  [
    'an iterable with a size of its own',
    Object.assign([1, 2].values(), { size: 9, length: 9 }),
    [undefined, undefined, 2],
  ],
  ['an empty iterator', [].values(), []],
])('onProgress has the total of %s as soon as it can be known', async (_, source, totals) => {
  const seen = [];
  await map(source, () => {}, { concurrency: 1, onProgress: ({ total }) => seen.push(total) });
  expect(seen).toEqual(totals);
});
