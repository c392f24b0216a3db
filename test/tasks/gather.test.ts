import { describe, expect, test, vi } from 'vitest';
import { asCompleted, gather, TimeoutError } from 'waitwise';
import { collect, fakeClock } from '../support/async-tools.js';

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
    expect(await gather(new Set([Promise.resolve(1), 2]).values())).toEqual([1, 2]);
    await expect(gather('text')).rejects.toThrow('input must be an array, a Map or a plain object');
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

test('gather keeps each result in its place, whatever the options, and under symbols too', async () => {
  const symbol = Symbol('s');
  expect(await gather([after(5), 'b'], { ordered: false })).toEqual([5, 'b']);
  expect(await gather({ [symbol]: after(1) })).toEqual({ [symbol]: 1 });
});
