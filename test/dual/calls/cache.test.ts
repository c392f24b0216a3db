import { afterAll, describe, expect, test, vi } from 'vitest';
import { createTask, dual, Executor, map, ProcessingQueue, TaskMap, TimeoutError } from 'waitwise';
import { forms, inner } from '../../fixtures/forms.js';
import { fakeClock, manual, range, settle, thrownBy, track } from '../../support/async-tools.js';

afterAll(dual.shutdown);

describe('a result is kept under the arguments that it was computed from', () => {
  test.each([
    ['waits for its limit', { semaphore: 1 }],
    ['runs', {}],
    ['runs under a key of its own', { cache: { key: (query) => query.page } }],
    ['waits for its key', { cache: { key: async (query) => query.page } }],
  ])('when the caller changes them while the call %s', async (_, options) => {
    const page = dual(async (query) => (await settle(), query.page), { cache: true, ...options });
    const [query, own, others] = [{}, [], []];
    for (query.page = 1; query.page <= 3; query.page++) {
      own.push(page(query));
      others.push(page({ ...query }));
    }
    expect(await Promise.all(others)).toEqual([1, 2, 3]);
    await Promise.all(own);
    expect(await page.map([1, 2, 3].map((n) => ({ page: n })))).toEqual([1, 2, 3]);
  });

  test('when they change under a future', () => {
    const page = dual(
      function* (query) {
        yield* inner.step();
        return query.page;
      },
      { cache: true },
    );
    const query = { page: 1 };
    const futures = [page.start(query), page.start({ page: 1 })];
    query.page = 2;
    expect([
      ...futures.map((future) => future.result({ sync: true })),
      page.sync({ page: 1 }),
    ]).toEqual([2, 1, 1]);
  });

  test("and the function gets the caller's own objects, and may fill them in", async () => {
    const fn = vi.fn(async (options) => Object.assign(options, { size: 10 }));
    const [f, options] = [dual(async (given) => fn(given), { cache: true }), {}];
    expect([
      (await f(options)) === options,
      (await f({})) === options,
      fn.mock.calls.length,
    ]).toEqual([true, true, 1]);
  });
});

describe('a copy that has lost something is not served to a call that would run here', () => {
  const makers = [
    () => new (class User {})(),
    () => [{ deep: new Map([[1, new (class extends Date {})(0)]]) }],
    () => Object.defineProperty({}, 'hidden', { value: 1 }),
    () => ({ [Symbol.for('s')]: 1 }),
  ];
  const source = (make) => new Function(`return async () => (${make})()`)();

  test.each(makers)('from the runner: %s', async (make) => {
    const f = dual(source(make), { cache: true });
    const [copy, again, real] = [f.sync(), f.sync(), await f()];
    expect([again === copy, real === copy, f.sync() === real]).toEqual([true, false, true]);
  });

  test('through a generator, from an executor, or by way of an argument or this', async () => {
    const load = dual(source(makers[0]), { cache: true });
    const outer = dual(
      function* () {
        return [yield* load.step()];
      },
      { cache: true },
    );
    load.sync();
    outer.start().result({ sync: true });
    expect((await outer())[0].constructor.name).toBe('User');

    await using executor = new Executor({ size: 1 });
    const pooled = dual(makers[0], { executor, cache: true });
    expect([await pooled(), pooled.sync()].map(({ constructor }) => constructor.name)).toEqual([
      'Object',
      'User',
    ]);

    const user = makers[0]();
    const nameOf = dual(async (value) => value.constructor.name, { cache: true });
    expect([nameOf.sync(user), await nameOf(user)]).toEqual(['Object', 'User']);
    const owner = {
      f: dual(
        async function () {
          return this !== undefined;
        },
        { cache: true },
      ),
    };
    expect([owner.f({ sync: true }), await owner.f()]).toEqual([false, true]);
  });
});

describe('our own context argument', () => {
  const callers = {
    map: (f) => map([1, 1], f, { concurrency: 1 }),
    queue: (f) => new ProcessingQueue(f).map([1, 1]),
    TaskMap: async (f) => [await new TaskMap(f).get(1), await new TaskMap(f).get(1)],
    createTask: async (f) => [
      await createTask((signal) => f(1, signal)),
      await createTask((signal) => f(1, signal)),
    ],
  };

  test.each(Object.entries(callers))(
    'from %s is no part of a key, and goes to no worker',
    async (_, call) => {
      for (const cache of [true, { key: (...args) => args }]) {
        const fn = vi.fn((n) => n);
        const f = dual(fn, { cache });
        expect([await call(f), f(1), fn.mock.calls.length]).toEqual([[1, 1], 1, 1]);
      }
      for (const form of ['worker thread', 'executor'])
        expect(await call(forms[form]({}))).toEqual([1, 1]);
    },
  );

  test('aborts a shared run only when every caller has given up', async () => {
    const work = manual();
    const f = dual(async (...args) => work.fn(...args), { cache: true });
    const [queue, controllers] = [
      new ProcessingQueue(f, { workers: 2 }),
      range(2).map(() => new AbortController()),
    ];
    for (const { signal } of controllers) queue.add(1, { signal }).catch(() => {});
    controllers[0].abort();
    const { context } = work.calls[0];
    expect([work.calls.length, context.attempt, context.signal.aborted]).toEqual([1, 1, false]);
    controllers[1].abort();
    await settle();
    expect([context.signal.aborted, queue.running]).toEqual([true, 2]);
    await work.finish(0);
    expect(queue.running).toBe(0);
  });
});

describe('a shared sync run', () => {
  test.each(['source', 'generator'])(
    'of the %s form outlives the timeout of its first caller',
    (form) => {
      const f = forms[form]({ cache: true });
      const hasty = dual(
        function* () {
          return yield* f.step({ ms: 300 });
        },
        { timeout: 50 },
      );
      const futures = [hasty.start(), f.start({ ms: 300 })];
      expect(thrownBy(() => futures[0].result({ sync: true }))).toBeInstanceOf(TimeoutError);
      expect(futures[1].result({ sync: true })).toEqual({ ms: 300 });
    },
  );

  test('is not cancelled with the batch that began it', () => {
    const f = forms.source({ cache: true, semaphore: 1 });
    expect(f.any([1, 2, 3], { sync: true })).toBe(true);
    expect(f.map([3, 2, 1], { sync: true })).toEqual([3, 2, 1]);
  });
});

describe('a run on which callers keep timing out', () => {
  async function callsEvery50ms(durations) {
    const clock = fakeClock();
    const starts = [];
    const load = async () => {
      const ms = durations[starts.push(clock.now) - 1] ?? durations.at(-1);
      return new Promise((resolve) => ms < Infinity && setTimeout(resolve, ms, 'ok'));
    };
    const [f, calls] = [dual(load, { cache: true, timeout: 100 }), []];
    for (const _ of range(40)) {
      calls.push(track(f()));
      await clock.tickAsync(50);
    }
    return { starts, last: calls.at(-1).value };
  }

  test('does not capture its key if it hangs', async () => {
    expect(await callsEvery50ms([Infinity, 10])).toEqual({ starts: [0, 100], last: 'ok' });
  });

  test('still fills the cache if it is only slow, and is repeated ever less often', async () => {
    expect(await callsEvery50ms([1600])).toEqual({ starts: [0, 100, 300, 700, 1500], last: 'ok' });
  });

  test('is still shared with a caller who can wait longer', async () => {
    const [clock, work] = [fakeClock(), manual()];
    const f = dual(async () => work.fn(), { cache: true });
    const calls = [f({ sync: false, timeout: 10 }), f()].map(track);
    await clock.tickAsync(20);
    calls.push(track(f({ sync: false, timeout: 1000 })));
    await work.finish(0, 'ok');
    expect([calls.map(({ state }) => state), work.calls.length]).toEqual([
      ['rejected', 'fulfilled', 'fulfilled'],
      1,
    ]);
  });
});

test('a key that returns a promise is awaited, and in a sync call must be dual', async () => {
  const fn = vi.fn((text) => text);
  const key = async (text) => text.toLowerCase();
  const [f, g] = [key, dual(key)].map((own) => dual(fn, { cache: { key: own }, default: 'async' }));
  expect([await f('a'), await f('A'), await g('b'), g.sync('B')]).toEqual(['a', 'a', 'b', 'b']);
  expect(thrownBy(() => f.sync('a')).code).toBe('SYNC_UNSUPPORTED');
});

test('max may be Infinity', () => {
  let runs = 0;
  const cached = dual(() => runs++, { cache: { max: Infinity } });
  for (let n = 0; n < 10_000; n++) cached(n % 5000);
  expect(runs).toBe(5000);
});
