// Limits that are given to a queue, a map or a dual function, alone and together.
import { describe, expect, test, vi } from 'vitest';
import * as ww from 'waitwise';
import { AdaptiveRateLimiter, limitFetch } from 'waitwise/http';
import { collect, fakeClock, range, settle, track } from '../../support/async-tools.js';

const HOSTS = {
  ProcessingQueue: (options) => new ww.ProcessingQueue(() => {}, options),
  FunctionQueue: (options) => new ww.FunctionQueue(options),
  TaskMap: (options) => new ww.TaskMap(() => {}, options),
  map: (options) => collect(ww.map([1], () => {}, options)),
  dual: (options) => ww.dual(() => {}, options),
};

describe.each(Object.entries(HOSTS))('%s refuses by its name', (_, make) => {
  test.each([
    ['rate', () => new ww.KeyedRateLimiter(1), /KeyedRateLimiter.*a key for each call/],
    ['semaphore', () => new ww.KeyedSemaphore(1), /KeyedSemaphore.*a key for each call/],
    ['semaphore', () => new ww.ReadWriteLock(), /an instance of ReadWriteLock/],
    ['rate', () => new ww.AsyncEvent(), /an instance of AsyncEvent/],
    ['rate', () => new ww.ProcessingQueue(() => {}), /an instance of ProcessingQueue/],
    ['semaphore', () => ww.Semaphore, /got a class/],
    ['rate', () => ww.RateLimiter, /got a function/],
  ])('an unfit %s: %s', async (option, limit, cause) => {
    const error = await (async () => make({ [option]: limit() }))().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toMatch(new RegExp(`^${option} must be `));
    expect(error.message).toMatch(cause);
  });
});

test('limitFetch and groups refuse a keyed rate too', () => {
  const rate = new ww.KeyedRateLimiter(1);
  expect(() => limitFetch({ rate })).toThrow(/^rate must be .*KeyedRateLimiter/);
  expect(() => new ww.FunctionQueue({ groups: { by: () => 1, rate } })).toThrow(/rate must be/);
});

describe('weights with units', () => {
  const TOKENS = { limit: 100, per: 1000, unit: 'tokens' };
  const BYTES = { limit: 10, per: 2000, unit: 'bytes' };

  test.each([
    ['windows', () => 50],
    ['a RateLimiter', () => new ww.RateLimiter(50)],
    ['an AdaptiveRateLimiter', () => new AdaptiveRateLimiter({ start: Infinity })],
    ['a semaphore', () => new ww.Semaphore(5)],
  ])("a group counts tokens beside the queue's requests in %s", async (_, rate) => {
    const clock = fakeClock();
    const starts = [];
    const queue = new ww.ProcessingQueue(
      (used, job) => (starts.push(clock.now), job.settle({ tokens: used })),
      { rate: rate(), groups: { by: () => 'tenant', rate: TOKENS } },
    );
    const jobs = [20, 80, 1].map((used) => queue.add(used, { weight: { tokens: 80 } }));
    await clock.runAllAsync();
    await Promise.all(jobs);
    expect(starts).toEqual([0, 0, 1000]);
  });

  test('each limit counts its own units, and a unit that none has is refused', async () => {
    const clock = fakeClock();
    const queue = new ww.ProcessingQueue(() => clock.now, {
      rate: BYTES,
      groups: { by: (tenant) => tenant, rate: TOKENS },
    });
    const add = (tenant, weight) => queue.add(tenant, { weight });
    const jobs = Promise.allSettled([
      add('a', { tokens: 100, bytes: 5 }),
      add('a', { tokens: 1, bytes: 5 }),
      add('a', { bytes: 1 }),
      add('b', { tokns: 1 }),
    ]);
    await clock.runAllAsync();
    expect((await jobs).map(({ value, reason }) => value ?? reason.message)).toEqual([
      0,
      1000,
      2000,
      expect.stringContaining('has no unit "tokns"'),
    ]);
  });

  test('an AdaptiveRateLimiter keeps, and settles, the units of its max', async () => {
    const clock = fakeClock();
    const rate = new AdaptiveRateLimiter({ start: Infinity, max: TOKENS });
    const work = (used, job) => (job.settle({ tokens: used }), clock.now);
    const queue = new ww.ProcessingQueue(work, { rate });
    const jobs = Promise.all(
      [20, 80, 1].map((used) => queue.add(used, { weight: { tokens: 80 } })),
    );
    await clock.runAllAsync();
    expect(await jobs).toEqual([0, 0, 1000]);
  });

  test('wrap takes units for each call', async () => {
    const clock = fakeClock();
    const weight = (tokens) => ({ tokens });
    const ask = new ww.RateLimiter(TOKENS).wrap(() => clock.now, { weight });
    const calls = Promise.all([60, 40, 1].map(ask));
    await clock.runAllAsync();
    expect(await calls).toEqual([0, 0, 1000]);
  });
});

test.each([
  ['a settle with no rate', {}, (job) => job.settle(1)],
  ['a settle below 0', { rate: 5 }, (job) => job.settle(-1)],
  ['a settle of null', { rate: 5, groups: { by: () => 1, rate: 5 } }, (job) => job.settle(null)],
  ['a settle in an unknown unit', { rate: 5 }, (job) => job.settle({ tokens: 1 })],
  ['a bad option of an inner wait', {}, () => new ww.Mutex().acquire({ timeout: -1 })],
])('a job is not retried for %s', async (_, options, misuse) => {
  const paid = vi.fn((_item, job) => misuse(job));
  const queue = new ww.ProcessingQueue(paid, { ...options, retry: { attempts: 3, delay: 0 } });
  await expect(queue.add()).rejects.toThrow(/settle needs|must be|has no unit/);
  expect(paid).toHaveBeenCalledOnce();
});

test('a job is retried for a TypeError of its own, and for a full limit', async () => {
  const full = new ww.Semaphore(0, { maxWaiting: 0 });
  const attempts = [() => null.field, () => full.acquire(), () => 'done'];
  const queue = new ww.ProcessingQueue((_, { attempt }) => attempts[attempt - 1](), {
    retry: { attempts: 3, delay: 0 },
  });
  expect(await queue.add()).toBe('done');
});

test('maxWaiting does not refuse a queue or a map, whose one place stands for all its work', async () => {
  const semaphore = new ww.Semaphore(0, { maxWaiting: 0 });
  const queue = new ww.ProcessingQueue((n) => n, { semaphore });
  const all = track(
    Promise.all([
      ...range(3).map((n) => queue.add(n)),
      collect(ww.map([3], (n) => n, { semaphore })),
    ]),
  );
  await expect(ww.dual(async () => 1, { semaphore })()).rejects.toThrow(ww.QueueFullError);
  await settle();
  semaphore.capacity = 1;
  expect((await all.done).value).toEqual([0, 1, 2, [3]]);
});
