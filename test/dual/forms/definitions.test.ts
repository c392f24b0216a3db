import { threadId } from 'node:worker_threads';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { dual, optionsFromEnv, TimeoutError } from 'waitwise';
import pLimit from 'p-limit';
import { bump, bumpOnWorker, inner, nested, whereAmI, wrapped } from '../../fixtures/forms.js';
import { deferred, fakeClock, range, settle, thrownBy, track } from '../../support/async-tools.js';
import { output, script } from '../../support/child.js';

afterAll(dual.shutdown);

describe('where a function runs', () => {
  test('module state exists once a thread, or once in all with thread: worker', async () => {
    expect([await whereAmI(), whereAmI.sync() === threadId]).toEqual([threadId, false]);
    expect([
      await bump(),
      bump.sync(),
      await bumpOnWorker(),
      bumpOnWorker.sync(),
      await bump(),
    ]).toEqual([1, 1, 2, 3, 2]);
  });

  test('a sync call inside the runner gets a runner of its own', () => {
    const [outer, innermost, n] = nested.sync(7);
    expect([new Set([threadId, outer, innermost]).size, n]).toEqual([3, 7]);
  });

  test('calls reach the runner in the order in which they were made', async () => {
    const results = range(200).map((i) => bumpOnWorker({ sync: i % 3 === 0 }));
    const counts = await Promise.all(results);
    expect(counts).toEqual(range(200).map((i) => counts[0] + i));
  });

  test('pairs and generators keep their closures and this, and start no thread', async () => {
    const code = `process.on('worker', () => console.log('a thread'));
      let n = 0;
      const next = dual({ sync: () => ++n, async: async () => ++n });
      const object = { base: 10, f: dual(function* () { return this.base + (yield* next.step()) }, { cache: true, semaphore: 1 }) };
      console.log(object.f({ sync: true }), await object.f(), object.f.sync.call({ base: 20 }), next.map([1], { sync: true }), await next.start())`;
    expect(await output(script(code))).toBe('11 11 22 [ 3 ] 4');
  });

  test('the default mode follows the definition', async () => {
    expect([dual(() => 1)(), dual(async () => 1, { default: 'sync' })()]).toEqual([1, 1]);
    for (const definition of [
      async () => 1,
      function* () {
        return 1;
      },
      { sync: () => 1, async: async () => 1 },
    ])
      await expect(dual(definition)()).resolves.toBe(1);
  });

  test('a wrapped function counts as async', async () => {
    expect([await wrapped(1), wrapped.sync(2)]).toEqual([1, 2]);
  });

  test('a plain function that returns a promise gets an error that names the fix, and runs once', () => {
    const fn = vi.fn(() => Promise.reject(new Error('never seen')));
    expect(thrownBy(() => dual(fn, { name: 'load' }).sync())).toMatchObject({
      code: 'SYNC_UNSUPPORTED',
      primitive: 'load',
      message: expect.stringContaining('Declare it with `async`'),
    });
    expect(fn).toHaveBeenCalledOnce();
  });

  test('the source form may be a method, and may import', () => {
    const { method } = {
      async method(path) {
        return (await import('node:path')).basename(path);
      },
    };
    expect(dual(method).sync('/a/b')).toBe('b');
    expect(
      dual(async () => (await import('../../fixtures/forms.js')).later('relative')).sync(),
    ).toBe('relative');
  });

  test('dual.module formats with prettier, synchronously', async () => {
    const prettier = dual.module('prettier', import.meta);
    expect(prettier.format('a  =  1', { parser: 'babel' }, { sync: true })).toBe('a = 1;\n');
    expect(await (await Promise.resolve(prettier)).format('b  =  1', { parser: 'babel' })).toBe(
      'b = 1;\n',
    );
    expect(thrownBy(() => prettier.nothing.sync())).toMatchObject({
      code: 'FUNCTION_NOT_FOUND',
      message: 'prettier exports no function "nothing"',
    });
    await expect(prettier.nothing()).rejects.toMatchObject({ code: 'FUNCTION_NOT_FOUND' });
  });

  test('a function is found by order or id, and never mistaken for another', async () => {
    const code = `import * as f from './test/fixtures/factory.js';
      const attempt = (g) => { try { return g.sync(5) } catch (error) { return error.code } };
      console.log([f.double, f.triple, f.multiplier(4), f.shifted, f.byId].map(attempt).join())`;
    expect(await output(script(code))).toBe(
      '10,15,FUNCTION_NOT_FOUND,FUNCTION_NOT_FOUND,found by id',
    );
  });
});

describe.each([true, false])('a generator with sync: %s', (sync) => {
  test('that yields something else gets an error which it can catch', async () => {
    const f = dual(function* () {
      try {
        yield Promise.resolve();
      } catch (error) {
        return error.message;
      }
    });
    expect(await f({ sync })).toMatch(/can only wait with `yield\* other.step/);
  });

  test('runs the steps of its finally after a timeout, and cannot swallow the timeout', async () => {
    const cleaned = deferred();
    const f = dual(function* () {
      try {
        yield* inner.step({ ms: 3000 });
      } catch {
        return 'swallowed';
      } finally {
        cleaned.resolve(yield* inner.step('cleaned'));
      }
    });
    await expect(async () => f({ sync, timeout: 30 })).rejects.toThrow(TimeoutError);
    expect(await cleaned.promise).toBe('cleaned');
  });

  test('can take very many steps', async () => {
    const one = dual(() => 1, { semaphore: 1 });
    const f = dual(function* (count) {
      let sum = 0;
      while (sum < count) sum += yield* one.step();
      return sum;
    });
    expect([await f(30_000, { sync }), await f.sum([30_000], { sync })]).toEqual([30_000, 30_000]);
  });
});

describe('cache', () => {
  test('callers share one run, which outlives one of them and is forgotten after the last', async () => {
    const runs = [];
    const f = dual(async () => (runs.push(deferred()), runs.at(-1).promise), { cache: true });
    const [first, second] = [
      track(f({ sync: false, timeout: 1 })),
      track(f({ sync: false, timeout: 30 })),
    ];
    await first.done;
    const third = track(f({ sync: false, timeout: 1 }));
    await Promise.all([second.done, third.done]);
    const fresh = [f(), f()];
    runs[0].resolve('stale');
    await settle();
    runs.at(-1).resolve('fresh');
    expect([await Promise.all(fresh), await f()]).toEqual([['fresh', 'fresh'], 'fresh']);
  });

  test('is bounded, expires, keeps undefined, and takes a key', () => {
    const clock = fakeClock();
    const fn = vi.fn();
    const f = dual(fn, { cache: { max: 2, ttl: 100, key: (text) => text.toLowerCase() } });
    for (const text of 'aAbacab') f(text);
    clock.tick(100);
    f('b');
    expect(fn.mock.calls.join('')).toBe('abcbb');
  });

  test('clear also discards the result of a call in flight', async () => {
    let n = 0;
    const f = dual(async () => ++n, { cache: true });
    const early = f();
    f.cache.clear();
    expect([await early, await f(), await f()]).toEqual([1, 2, 2]);
  });
});

describe('options', () => {
  test('dual.with gives defaults, and leaves out those that do not suit a form', async () => {
    const cached = dual.with({ cache: true, executor: 'threads' }).with({ default: 'sync' });
    const f = cached(function* () {
      return {};
    });
    expect([f() === f(), cached(() => ({}), { cache: false })()]).toEqual([true, {}]);
    expect([
      ...cached(async function* () {
        yield 1;
      })(),
    ]).toEqual([1]);
  });

  test('optionsFromEnv reads each variable, and names a bad one', () => {
    const env = (values) =>
      Object.fromEntries(
        Object.entries(values).map(([name, value]) => [`WAITWISE_${name}`, value]),
      );
    expect(optionsFromEnv(env({ SEMAPHORE: '' }))).toEqual({});
    expect(
      optionsFromEnv(
        env({
          DEFAULT_MODE: 'sync',
          CACHE_MAX: '5',
          CACHE_TTL: '1.5',
          RUNS_PER_MINUTE: '60',
          SEMAPHORE: ' 2 ',
          EXECUTOR: 'threads',
        }),
      ),
    ).toEqual({
      default: 'sync',
      cache: { max: 5, ttl: 1.5 },
      rate: { limit: 60, per: 60_000 },
      semaphore: 2,
      executor: 'threads',
    });
    expect(
      optionsFromEnv(env({ EXECUTOR: 'processes', EXECUTOR_SIZE: '3' })).executor.workers,
    ).toBe(0);
    for (const name of [
      'DEFAULT_MODE',
      'CACHE_MAX',
      'CACHE_TTL',
      'RUNS_PER_MINUTE',
      'SEMAPHORE',
      'EXECUTOR',
      'EXECUTOR_SIZE',
    ]) {
      for (const bad of ['lots', '0'])
        expect(() => optionsFromEnv(env({ [name]: bad }))).toThrow(
          new RegExp(`^WAITWISE_${name} must`),
        );
    }
  });

  test('bad definitions and options are named', () => {
    const fn = async () => {};
    expect(() => dual(5)).toThrow('what dual is applied to must be a function');
    expect(() => dual({ sync() {} })).toThrow('the async twin must be a function');
    expect(() => dual(fn, { executor: 'threads' })).toThrow('executor is for a plain function');
    expect(() => dual(function* () {}, { thread: 'worker' })).toThrow(
      'thread is not for a pair or a generator',
    );
    for (const option of [
      'module',
      'id',
      'default',
      'thread',
      'cache',
      'rate',
      'semaphore',
      'timeout',
      'executor',
      'typo',
    ])
      expect(() => dual(fn, { [option]: -1 })).toThrow(option);
    expect(thrownBy(() => dual(fn, { semaphore: pLimit(1) }).sync()).code).toBe('SYNC_UNSUPPORTED');
  });
});

test('a function made in a callback, or under a taken id, is not guessed at', async () => {
  const code = `import * as f from './test/fixtures/out-of-order.js';
    console.log([f.double, f.scale(3), f.late.a].map((g) => { try { return g.sync(5) } catch (error) { return error.code } }).join())`;
  expect(await output(script(code))).toBe('10,FUNCTION_NOT_FOUND,FUNCTION_NOT_FOUND');
});

test.each([true, false])(
  'the first failure in dual.all stops the other steps, with sync: %s',
  async (sync) => {
    const log = [];
    const sibling = dual(function* () {
      yield* inner.step({ ms: 50 });
      log.push(yield* inner.step('went on'));
    });
    const both = dual(function* () {
      yield* dual.all([sibling.step(), inner.step({ fail: 'oops' })]);
    });
    expect((await track((async () => both({ sync }))()).done).value.message).toBe('oops');
    await inner({ ms: 100 }, { sync });
    await settle();
    expect(log).toEqual([]);
  },
);
