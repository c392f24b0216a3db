import { describe, expect, test } from 'vitest';
import { CancelledError, ClosedError, dual, Queue, TaskMap, TimeoutError } from 'waitwise';
import { collect, fakeClock, manual, settle, track } from '../support/async-tools.js';
import { logRecords, run, script } from '../support/child.js';
import { observe } from '../support/observe.js';

describe('TaskMap', () => {
  test('runs one task for each key, within its concurrency, and keeps the outcome', async () => {
    const work = manual();
    const tasks = new TaskMap(work.fn, { concurrency: 2 }).add(['a', 'b', 'c', 'a']);
    const [loop, all] = [collect(tasks), tasks.toMap()];
    expect(work.items()).toEqual(['a', 'b']);
    for (const [index, value] of [
      [1, 2],
      [2, 3],
      [0, 1],
    ])
      await work.finish(index, value);
    expect([await loop, [...(await all).keys()]]).toEqual([
      [
        ['b', 2],
        ['c', 3],
        ['a', 1],
      ],
      ['a', 'b', 'c'],
    ]);
    expect([
      await tasks.get('b'),
      await tasks.min(),
      await tasks.max(),
      await tasks.sum(),
      await tasks.all(),
      tasks.size,
      tasks.has('z'),
    ]).toEqual([2, 1, 3, 6, true, 3, false]);
    expect(work.calls).toHaveLength(3);
  });

  test('all and any answer early, and a failure reaches every reader', async () => {
    const work = manual();
    const tasks = new TaskMap(work.fn).add([0, 1, 2]);
    await work.finish(0);
    await work.finish(1);
    expect([await tasks.all(), await tasks.any()]).toEqual([false, true]);
    await expect(tasks.sum({ timeout: 1 })).rejects.toThrow(TimeoutError);
    await work.fail(2, 'no');
    for (const reading of [tasks.get(2), tasks.toMap(), collect(tasks)])
      await expect(reading).rejects.toBe('no');
  });

  test('delete cancels a task, ends a loop that waited for it, and lets the key run again', async () => {
    const work = manual();
    const tasks = new TaskMap(work.fn);
    const [first, loop] = [track(tasks.get('a')), collect(tasks)];
    await settle();
    expect([
      tasks.delete('a'),
      tasks.delete('a'),
      await loop,
      work.calls[0].context.signal.aborted,
    ]).toEqual([true, false, [], true]);
    expect(first.value).toBeInstanceOf(CancelledError);
    const second = tasks.get('a');
    await work.finish(1, 'new');
    expect(await second).toBe('new');
  });

  test('close cancels what has not ended', async () => {
    const tasks = new TaskMap(
      (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)),
    );
    const pending = track(tasks.get(1));
    await tasks.close();
    expect((await pending.done).value).toBeInstanceOf(ClosedError);
    expect(() => tasks.add([2])).toThrow(ClosedError);
    expect(() => tasks.add('ab')).toThrow('keys must be');
  });

  test.each([
    [0, 1],
    [1, 0],
  ])('a verdict is the same if a failure comes at place %i', async (...order) => {
    const work = manual();
    const tasks = new TaskMap(work.fn).add([0, 1]);
    const [any, all] = [track(tasks.any()), track(tasks.all())];
    for (const index of order) await (index === 0 ? work.fail(0, 'no') : work.finish(1));
    expect([any.value, all.value]).toEqual([true, 'no']);
  });

  test('a source that is both sync and async is read as map reads it', async () => {
    const keys = dual.iterable(
      (async function* () {
        yield* [1, 2];
      })(),
    );
    expect(await new TaskMap((key) => key).add(keys).sum()).toBe(3);
  });

  test('close waits until its source has closed', async () => {
    const [work, closing] = [manual(), manual()];
    async function* keys() {
      try {
        yield* [1, 2, 3];
      } finally {
        await closing.fn();
      }
    }
    const tasks = new TaskMap(work.fn, { concurrency: 1 }).add(keys());
    await settle();
    const closed = track(tasks.close());
    await work.finish(0);
    expect(closed.state).toBe('pending');
    await closing.finish(0);
    expect(closed.state).toBe('fulfilled');
  });

  test('reductions handle no values, bigints, NaN and wrong types', async () => {
    const of = (...values) => new TaskMap((value) => value).add(values);
    expect([
      await of().sum(),
      await of().all(),
      await of().any(),
      await of(1n, 2n).sum(),
      await of(1, NaN, 0).min(),
    ]).toEqual([0, true, false, 3n, NaN]);
    await expect(of().max()).rejects.toThrow('max needs at least one value');
    await expect(of(1, '2').sum()).rejects.toThrow('each value of sum must be a number');
  });
});

describe('the failure of a task', () => {
  const failing = (key) => Promise.reject(new RangeError(`no ${key}\u202e`));

  test.each([
    ['after stallAfter', (_tasks, clock) => clock.tickAsync(200)],
    ['when it is deleted', (tasks) => [1, 2].map((key) => tasks.delete(key))],
    ['when the map is closed', (tasks) => tasks.close()],
  ])('is reported once if it is still unread %s', async (_, act) => {
    const clock = fakeClock();
    const { events } = observe({ stallAfter: 100 });
    const tasks = new TaskMap(failing, { name: 'users' }).add([1, 2, 'read late']);
    await tasks.get('awaited').catch(() => {});
    await tasks.get('read late').catch(() => {});
    expect(events).toEqual([]);
    await act(tasks, clock);
    await settle();
    expect(events).toMatchObject([{ event: 'unread', name: 'users', count: 2 }]);
    expect(events[0].message).toContain('RangeError: no 1\\u202e');
    await clock.tickAsync(1000);
    expect(events).toHaveLength(1);
  });

  test('is reported at exit, and a cancelled task is not', async () => {
    const code = `new TaskMap(() => JSON.parse('{'), { name: 'failed' }).add([1]);
      await new TaskMap((_, job) => new Promise((resolve) => (job.signal.onabort = resolve))).add([1]).close()`;
    const { stderr } = await run(script(code), { env: { WAITWISE_DEBUG: '1' } });
    expect(logRecords(stderr)).toMatchObject([{ event: 'unread', name: 'failed' }]);
  });
});

test.each([
  ['has ended gives its total', [], { state: 'fulfilled', value: 1 }],
  ['still had an item gives none', [2], { state: 'rejected', value: expect.any(ClosedError) }],
])('a TaskMap that closes just after a queue that %s', async (_, last, outcome) => {
  const queue = new Queue();
  const tasks = new TaskMap((n) => n).add(queue);
  queue.tryPut(1);
  await settle();
  for (const n of last) queue.tryPut(n);
  queue.close();
  await tasks.close();
  const sum = track(tasks.sum());
  await settle();
  expect([sum, queue.drain()]).toMatchObject([outcome, last]);
});

test('a task that fails or runs too long is retried, and only its last failure is kept', async () => {
  const clock = fakeClock();
  const work = (key, { attempt }) =>
    attempt === 1 ? new Promise(() => {}) : key === 'bad' ? Promise.reject(attempt) : attempt;
  const tasks = new TaskMap(work, { jobTimeout: 50, retry: { attempts: 3, delay: 10 } });
  const results = Promise.allSettled([tasks.get('good'), tasks.get('bad')]);
  await clock.runAllAsync();
  expect(await results).toMatchObject([{ value: 2 }, { reason: 3 }]);
});
