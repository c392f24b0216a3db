import { describe, expect, test, vi } from 'vitest';
import { KeyedSemaphore, Mutex, PrioritySemaphore, Semaphore, SharedSemaphore } from 'waitwise';
import {
  deferred,
  fakeClock,
  manual,
  range,
  settle,
  track,
  named,
} from '../../support/async-tools.js';

describe.each(named([Semaphore, PrioritySemaphore, SharedSemaphore]))('%s', (_name, Class) => {
  test('run starts its function at once if a permit is free', () => {
    const fn = vi.fn();
    void new Class(1).run(fn);
    expect(fn.mock.calls).toEqual([[]]);
  });

  test('once started, a function is followed whatever its signal and timeout do', async () => {
    const clock = fakeClock();
    const semaphore = new Class(1);
    const held = semaphore.tryAcquire();
    const [work, controller] = [deferred(), new AbortController()];
    const result = semaphore.run(() => work.promise, { signal: controller.signal, timeout: 10 });
    held.release();
    await settle();
    controller.abort();
    clock.tick(20);
    expect(semaphore.available).toBe(0);
    work.resolve('done');
    expect(await result).toBe('done');
    expect(semaphore.available).toBe(1);
  });

  test('light waiters do not pass a heavy one, until it aborts', async () => {
    const semaphore = new Class(3);
    await semaphore.acquire();
    const controller = new AbortController();
    const heavy = track(semaphore.acquire({ weight: 3, signal: controller.signal }));
    const light = range(3).map(() => track(semaphore.acquire()));
    await settle();
    expect([semaphore.waiting, semaphore.available, semaphore.tryAcquire()]).toEqual([
      4,
      2,
      undefined,
    ]);
    controller.abort();
    await settle();
    expect([heavy, ...light].map(({ state }) => state)).toEqual([
      'rejected',
      'fulfilled',
      'fulfilled',
      'pending',
    ]);
  });

  test('the abort of a heavy waiter grants nothing to others on the same signal', async () => {
    const semaphore = new Class(2);
    await semaphore.acquire();
    const controller = new AbortController();
    const { signal } = controller;
    const waits = [
      semaphore.acquire({ weight: 2, signal }),
      ...range(20_000).map(() => semaphore.acquire({ signal })),
    ];
    controller.abort();
    expect(
      (await Promise.allSettled(waits)).filter(({ status }) => status === 'fulfilled'),
    ).toEqual([]);
    expect(semaphore.available).toBe(1);
  });

  test('weighted functions give back their whole weight, however they end', async () => {
    const semaphore = new Class(3);
    const bodies = [async () => 1, () => Promise.reject(2), () => 3, () => JSON.parse('{')];
    const results = await Promise.allSettled(
      [...bodies, ...bodies].map((body) => semaphore.run(body, { weight: 2 })),
    );
    expect(results.slice(0, 3)).toEqual([
      { status: 'fulfilled', value: 1 },
      { status: 'rejected', reason: 2 },
      { status: 'fulfilled', value: 3 },
    ]);
    await expect(semaphore.run(bodies[3], { weight: 2 })).rejects.toThrow(SyntaxError);
    expect(semaphore.available).toBe(3);
  });

  test('a permit is released once, also by using and when detached', async () => {
    const semaphore = new Class(2);
    const { release } = await semaphore.acquire();
    {
      using _permit = await semaphore.acquire();
      expect(semaphore.available).toBe(0);
    }
    release();
    release();
    expect(semaphore.available).toBe(2);
  });

  test('after a shrink, a waiter that no longer fits runs alone', async () => {
    const semaphore = new Class(3);
    const held = await semaphore.acquire();
    const [heavy, light] = [track(semaphore.acquire({ weight: 3 })), track(semaphore.acquire())];
    semaphore.capacity = 2;
    held.release();
    await settle();
    expect([heavy.state, light.state, semaphore.available, semaphore.capacity]).toEqual([
      'fulfilled',
      'pending',
      0,
      2,
    ]);
    heavy.value.release();
    expect((await light.done).state).toBe('fulfilled');
  });

  test('a weight above the capacity is an error, unless the capacity is 0', async () => {
    const semaphore = new Class(2, { name: 'db' });
    const message = `weight 3 is above the capacity 2 of ${Class.name} "db"`;
    await expect(semaphore.acquire({ weight: 3 })).rejects.toThrow(new RangeError(message));
    await expect(semaphore.run(() => {}, { weight: 3 })).rejects.toThrow(message);
    semaphore.capacity = 0;
    const waiting = semaphore.acquire({ weight: 3 });
    semaphore.capacity = Infinity;
    await waiting;
    expect([semaphore.available, semaphore.name]).toEqual([Infinity, 'db']);
  });

  test('bad capacities, weights and functions are named', async () => {
    for (const capacity of [-1, 1.5, NaN])
      expect(() => new Class(capacity)).toThrow(
        new RangeError(`capacity must be an integer from 0, or Infinity, got ${capacity}`),
      );
    expect(() => new Class()).toThrow(TypeError);
    const semaphore = new Class(5);
    expect(() => (semaphore.capacity = -1)).toThrow(/^capacity must/);
    for (const weight of [0, 0.5, 1.5, Infinity])
      await expect(semaphore.acquire({ weight })).rejects.toThrow(
        `weight must be an integer from 1, got ${weight}`,
      );
    await expect(semaphore.run([])).rejects.toThrow('fn must be a function, got an array');
    await expect(semaphore.run(() => {}, null)).rejects.toThrow(
      'options must be an object, got null',
    );
    await expect(semaphore.acquire({ weight: 1n })).rejects.toThrow('got 1n');
    await expect(semaphore.acquire(() => {})).rejects.toThrow('got a function');
    expect(() => semaphore.wrap('f')).toThrow(
      'what wrap is applied to must be a function, got "f"',
    );
  });
});

describe('wrap', () => {
  test('keeps this, name, length and arguments, whether or not the call waits', async () => {
    const object = {
      echo: new Mutex().wrap(async function echo(first, ...rest) {
        return [this, [first, ...rest].slice(0, arguments.length)];
      }),
    };
    const lists = [[1], [], [undefined], [[1, 2]], [1, [2]], ['a']];
    const results = await Promise.all(lists.map((args) => object.echo(...args)));
    expect(results).toEqual(lists.map((args) => [object, args]));
    expect([object.echo.name, object.echo.length]).toEqual(['echo', 1]);
  });

  // Real decorator syntax is compiled and run in test/package/types.test.ts.
  test.each([
    ['a function', (wrap, fn) => wrap(fn, { weight: 2 }), 0],
    [
      'a standard decorator',
      (wrap, fn) => wrap(fn, { kind: 'method', weight: 2, addInitializer() {} }),
      1,
    ],
    [
      'a standard decorator with options',
      (wrap, fn) => wrap({ weight: 2 })(fn, { kind: 'method', addInitializer() {} }),
      0,
    ],
    ['a legacy decorator', (wrap, fn) => wrap({}, 'method', { value: fn }).value, 1],
    [
      'a legacy decorator with options',
      (wrap, fn) => wrap({ weight: 2 })({}, 'method', { value: fn }).value,
      0,
    ],
    ['options first', (wrap, fn) => wrap({ weight: 2 })(fn), 0],
  ])('works as %s', async (_, apply, available) => {
    const semaphore = new Semaphore(2);
    expect(await apply(semaphore.wrap, () => semaphore.available)()).toBe(available);
  });
});

describe('PrioritySemaphore', () => {
  test('serves no priority first, then the lowest number, then the oldest', async () => {
    const semaphore = new PrioritySemaphore(0);
    const order = [];
    const note = (name) => () => order.push(name);
    const runs = [
      semaphore.run(note('5a'), { priority: 5 }),
      semaphore.wrap(note('-1'), { priority: -1 })(),
      semaphore.acquire({ priority: 5 }).then((permit) => (order.push('5b'), permit.release())),
      semaphore.run(note('none')),
    ];
    semaphore.capacity = 1;
    await Promise.all(runs);
    expect(order).toEqual(['none', '-1', '5a', '5b']);
  });

  test('an urgent newcomer that fits does not wait for a heavy waiter', async () => {
    const semaphore = new PrioritySemaphore(3);
    await semaphore.acquire();
    void semaphore.acquire({ weight: 3, priority: 9 });
    expect(await semaphore.run(() => 'ran', { priority: 1 })).toBe('ran');
    await semaphore.acquire({ priority: 1 });
    expect(semaphore.available).toBe(1);
  });
});

describe('KeyedSemaphore', () => {
  test('limits each key by itself, and forgets idle keys', async () => {
    const keyed = new KeyedSemaphore(1, { name: 'hosts' });
    const work = manual();
    for (const key of ['a', 'a', 'b']) void keyed.run(key, () => work.fn(key));
    expect([work.items(), keyed.size, keyed.name]).toEqual([['a', 'b'], 2, 'hosts']);
    await work.finish(0);
    await work.finish(1);
    expect([work.items(), keyed.size]).toEqual([['a', 'b', 'a'], 1]);
    await work.finish(2);
    expect(keyed.size).toBe(0);
  });

  test('a refused or cancelled request leaves no key', async () => {
    const keyed = new KeyedSemaphore(1);
    await expect(keyed.acquire('a', { weight: 2 })).rejects.toThrow(RangeError);
    await expect(keyed.run('a', 5)).rejects.toThrow('fn must be');
    expect(keyed.size).toBe(0);
    const shut = new KeyedSemaphore(0);
    await expect(shut.acquire('a', { timeout: 0 })).rejects.toThrow('timed out');
    expect(shut.size).toBe(0);
  });
});
