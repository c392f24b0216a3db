// How far map and merge read ahead, and what they wait for when they stop.
import { describe, expect, test } from 'vitest';
import { map, merge, ProcessingQueue, Queue, TaskMap } from 'waitwise';
import { collect, fakeClock, manual, range, settle, track } from '../support/async-tools.js';

const sleep = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

function source(delays, label = '') {
  const state = { pulled: 0, isClosed: false };
  async function* items() {
    try {
      for (const [n, ms] of delays.entries())
        yield (state.pulled++, ms === 'fail' ? Promise.reject('broken') : sleep(ms, label + n));
    } finally {
      state.isClosed = true;
    }
  }
  return Object.assign(state, { [Symbol.asyncIterator]: items });
}

describe('readAhead', () => {
  test.each([
    [0, 1000],
    [1, 600],
  ])('of %i takes five slow pages in %i ms', async (readAhead, ms) => {
    const clock = fakeClock();
    const done = map(source(Array(5).fill(100)), (page) => sleep(100, page), {
      concurrency: 1,
      readAhead,
    }).then((pages) => [pages.join(''), clock.now]);
    await clock.runAllAsync();
    expect(await done).toEqual(['01234', ms]);
  });

  test('is a bound, and an error of the source comes after the items before it', async () => {
    const [clock, work, pages] = [fakeClock(), manual(), source([1, 1, 1, 'fail'])];
    const result = track(map(pages, work.fn, { concurrency: 1, readAhead: 2 }));
    await clock.runAllAsync();
    expect(pages.pulled).toBe(3);
    for (const n of range(3)) await work.finish(n);
    expect(result).toMatchObject({ state: 'rejected', value: 'broken' });
  });

  test('does not make a break wait for an item that is slow to come', async () => {
    const [clock, pages] = [fakeClock(), source([1, 5000])];
    const left = track(
      (async () => {
        for await (const _ of map(pages, String, { concurrency: 1, readAhead: 1 })) break;
      })(),
    );
    await clock.tickAsync(10);
    expect(left.state).toBe('fulfilled');
    await clock.runAllAsync();
    expect(pages.isClosed).toBe(true);
  });
});

describe.each(
  Object.entries({
    map: (items, fn, options) => map(items, fn, { ...options, concurrency: 2 }),
    'queue.map': (items, fn, options) =>
      new ProcessingQueue(fn, { workers: 2 }).map(items, options),
    'queue.map that abandons': (items, fn, options) =>
      new ProcessingQueue(fn, { workers: 2, abandon: true }).map(items, options),
  }),
)('with drain, %s waits for the items that run', (_, run) => {
  test.each(['a failure', 'an abort', 'a break'])('after %s', async (how) => {
    const [work, controller] = [manual(), new AbortController()];
    const results = run([0, 1], work.fn, { drain: true, signal: controller.signal });
    const ended = track(
      how === 'a break'
        ? (async () => {
            for await (const _ of results) break;
          })()
        : results,
    );
    await settle();
    if (how === 'an abort') controller.abort('no');
    await (how === 'a failure' ? work.fail(0, 'no') : work.finish(0));
    expect([ended.state, work.calls[1].context.signal.aborted]).toEqual(['pending', true]);
    await work.fail(1, 'later');
    expect(ended).toMatchObject(
      how === 'a break' ? { state: 'fulfilled' } : { state: 'rejected', value: 'no' },
    );
  });
});

describe('merge', () => {
  test('yields items as they come', async () => {
    const clock = fakeClock();
    const items = collect(merge(new Set([source([10, 20], 'a'), source([15, 1], 'b'), ['c'], []])));
    await clock.runAllAsync();
    expect([await items, await collect(merge([]))]).toEqual([['c', 'a0', 'b0', 'b1', 'a1'], []]);
  });

  test('reads one item ahead, and a break closes all without waiting for a slow one', async () => {
    const [clock, quick, slow] = [fakeClock(), source(Array(9).fill(1)), source([5000])];
    const merged = merge([quick, slow]);
    void merged.next();
    await clock.tickAsync(100);
    await merged.return();
    expect([quick.pulled, quick.isClosed, await merged.next()]).toEqual([
      2,
      true,
      { done: true, value: undefined },
    ]);
    await clock.runAllAsync();
    expect(slow.isClosed).toBe(true);
  });

  test.each([
    ['broken', [[1, 'fail']], {}],
    ['TIMEOUT', [], { timeout: 5 }],
  ])('fails with %s, and closes the rest', async (error, more, options) => {
    const [clock, other] = [fakeClock(), source([9, 9])];
    const result = track(collect(merge([other, ...more.map((delays) => source(delays))], options)));
    await clock.runAllAsync();
    expect([result.value.code ?? result.value, other.isClosed]).toEqual([error, true]);
  });

  test('gives an unread item back to its queue, and names what is no source', async () => {
    const queue = new Queue();
    range(3).forEach((n) => queue.tryPut(n));
    for await (const _ of merge([queue])) if (!(await settle())) break;
    await settle();
    expect(queue.drain()).toEqual([1, 2]);
    expect(() => merge([1])).toThrow('each of sources must be');
  });
});

describe('TaskMap', () => {
  test('takes an async source, and gives keys, values and entries', async () => {
    const clock = fakeClock();
    const tasks = new TaskMap((key) => sleep(key === '0' ? 50 : 1, `v${key}`)).add(source([5, 5]));
    const results = Promise.all([tasks.values(), tasks.entries(), collect(tasks.values())]);
    await clock.runAllAsync();
    expect([tasks.keys(), ...(await results)]).toEqual([
      ['0', '1'],
      ['v0', 'v1'],
      [
        ['0', 'v0'],
        ['1', 'v1'],
      ],
      ['v1', 'v0'],
    ]);
  });

  test('reads only as fast as tasks start, fails with its source, and closes it', async () => {
    const [clock, work, keys] = [fakeClock(), manual(), source(Array(9).fill(1))];
    const tasks = new TaskMap(work.fn, { concurrency: 1 }).add(keys);
    const broken = track(new TaskMap(String).add(source([1, 'fail'])).toMap());
    await clock.runAllAsync();
    await Promise.all([tasks.close(), work.finish(0)]);
    expect([keys.pulled, keys.isClosed, broken.value]).toEqual([2, true, 'broken']);
  });
});
