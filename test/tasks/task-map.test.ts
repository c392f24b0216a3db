import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  asCompleted,
  CancelledError,
  ClosedError,
  createTask,
  gather,
  progressBar,
  TaskMap,
  TimeoutError,
} from 'waitwise';
import { collect, fakeClock, manual, settle, track } from '../support/async-tools.js';

const after = (ms) => new Promise((resolve) => setTimeout(resolve, ms, ms));

describe('gather and asCompleted', () => {
  test('gather keeps the shape', async () => {
    const one = Promise.resolve(1);
    expect(await gather([one, 2])).toEqual([1, 2]);
    expect(await gather(new Map([[one, one]]))).toEqual(new Map([[one, 1]]));
    expect(Object.entries(await gather({ a: one, ['__proto__']: 2 }))).toEqual([
      ['a', 1],
      ['__proto__', 2],
    ]);
    await expect(gather(new Set())).rejects.toThrow(
      'input must be an array, a Map or a plain object',
    );
  });

  test('gather fails at the first error, or settles', async () => {
    await expect(
      gather([new Promise(() => {}), Promise.reject('a'), Promise.reject('b')]),
    ).rejects.toBe('a');
    const onProgress = vi.fn();
    expect(await gather({ a: Promise.reject('no'), b: 1 }, { settle: true, onProgress })).toEqual({
      a: { status: 'rejected', reason: 'no' },
      b: { status: 'fulfilled', value: 1 },
    });
    expect(onProgress).toHaveBeenLastCalledWith({ done: 2, total: 2 });
    await expect(gather([new Promise(() => {})], { timeout: 1 })).rejects.toThrow(TimeoutError);
  });

  test('asCompleted yields in order of finishing, also to a reader who comes late', async () => {
    const clock = fakeClock();
    const entries = asCompleted(
      { slow: after(30), fast: after(10), failed: after(20).then(() => Promise.reject('no')) },
      { settle: true },
    );
    await clock.runAllAsync();
    expect(
      (await collect(entries)).map(([key, { value, reason }]) => [key, value ?? reason]),
    ).toEqual([
      ['fast', 10],
      ['failed', 'no'],
      ['slow', 30],
    ]);
    expect(await collect(asCompleted(['a']))).toEqual([[0, 'a']]);
  });
});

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

describe('createTask', () => {
  test('starts at once, and follows its function', async () => {
    const [good, bad] = [createTask(() => 1, { name: 'good' }), createTask(() => JSON.parse('{'))];
    expect([good.status, await good, good.status, good.name]).toEqual([
      'running',
      1,
      'fulfilled',
      'good',
    ]);
    await expect(bad).rejects.toThrow(SyntaxError);
    good.cancel();
    expect([bad.status, good.status]).toEqual(['rejected', 'fulfilled']);
  });

  test('cancel rejects at once and aborts, and needs no handler', async () => {
    let seen;
    const task = createTask((signal) => new Promise(() => (seen = signal)));
    task.cancel();
    await settle();
    expect([task.status, seen.reason]).toEqual(['cancelled', expect.any(CancelledError)]);
    await expect(task).rejects.toBe(seen.reason);
  });

  test('takes a signal and a timeout', async () => {
    const fn = vi.fn();
    await expect(createTask(fn, { signal: AbortSignal.abort('early') })).rejects.toBe('early');
    expect(fn).not.toHaveBeenCalled();
    await expect(createTask(() => new Promise(() => {}), { timeout: 1 })).rejects.toThrow(
      TimeoutError,
    );
  });
});

test.each([
  [true, ['\rnew line 1 done\x1b[K', `\rnew line ${'█'.repeat(24)} 3/3\x1b[K\n`]],
  [false, []],
])('progressBar with a terminal: %s', (isTTY, expected) => {
  fakeClock();
  const { stderr } = process;
  const before = stderr.isTTY;
  const write = vi.spyOn(stderr, 'write').mockReturnValue(true);
  onTestFinished(() => ((stderr.isTTY = before), write.mockRestore()));
  stderr.isTTY = isTTY;
  const draw = progressBar({ name: 'new\nline' });
  for (const progress of [{ done: 1 }, { done: 2 }, { done: 3, total: 3 }]) draw(progress);
  expect(write.mock.calls.flat()).toEqual(expected);
});
