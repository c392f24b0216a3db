import { expect, test } from 'vitest';
import { KeyedRateLimiter, ProcessingQueue, RateLimiter } from 'waitwise';
import { collectGarbage, fakeClock, range, settle, track } from '../../support/async-tools.js';

const startTimes = (clock, limiter, count) =>
  Promise.all(range(count).map(() => limiter.run(() => clock.now)));

test('a bucket gives its burst at once, and then its rate', async () => {
  const clock = fakeClock();
  const times = startTimes(clock, new RateLimiter({ limit: 2, per: 1000, burst: 3 }), 6);
  await clock.runAllAsync();
  expect(await times).toEqual([0, 0, 0, 500, 1000, 1500]);
});

test.each([
  ['a longer window', { limit: 2, per: 1000 }, { limit: 2, per: 5000 }, 5000],
  ['a higher limit', { limit: 2, per: 1000 }, { limit: 3, per: 1000 }, 100],
  ['a window to a bucket', { limit: 2, per: 1000 }, { limit: 1, per: 400, burst: 2 }, 400],
  ['a bucket to a window', { limit: 1, per: 1000, burst: 2 }, { limit: 2, per: 700 }, 700],
])(
  'after setRate with %s, past starts still count, and the waiter is judged again',
  async (_, from, to, expected) => {
    const clock = fakeClock();
    const limiter = new RateLimiter(from);
    const times = startTimes(clock, limiter, 3);
    await clock.tickAsync(100);
    limiter.setRate(to);
    await clock.runAllAsync();
    expect(await times).toEqual([0, 0, expected]);
  },
);

test('setRate rejects a waiter that can no longer fit, also one that was just granted', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 5, per: 100 });
  const waits = [5, 3, 4, 1].map((weight) => track(limiter.acquire({ weight })));
  clock.tick(100);
  limiter.setRate({ limit: 2, per: 100 });
  await settle();
  expect(waits.map(({ value }) => value?.name)).toEqual([
    undefined,
    'RangeError',
    'RangeError',
    undefined,
  ]);
  expect([waits[3].state, clock.countTimers()]).toEqual(['fulfilled', 0]);
});

test('delayFor counts the line and a pause, and uses nothing', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 2, per: 1000 });
  range(3).forEach(() => limiter.acquire());
  expect([limiter.delayFor(), limiter.delayFor(2), limiter.delayFor({ weight: 2 })]).toEqual([
    1000, 2000, 2000,
  ]);
  await clock.tickAsync(1000);
  expect([limiter.available, limiter.delayFor()]).toEqual([1, 0]);
  limiter.pauseFor(50);
  expect([limiter.available, limiter.delayFor()]).toEqual([0, 50]);
});

test('a job settles its true cost with the rate of its queue and of its group', async () => {
  const clock = fakeClock();
  const tokens = (unit) => ({ limit: 100, per: 1000, unit });
  const queue = new ProcessingQueue(
    (cost, { settle }) => (settle({ input: cost, output: cost }), clock.now),
    {
      rate: [tokens('input'), tokens('output')],
      groups: { by: () => 'one', rate: tokens('output') },
    },
  );
  const times = Promise.all(
    [10, 95, 0].map((cost) => queue.add(cost, { weight: { input: 80, output: 80 } })),
  );
  await clock.runAllAsync();
  expect(await times).toEqual([0, 0, 1000]);
  await expect(new ProcessingQueue((_, job) => job.settle(1)).add()).rejects.toThrow(
    'settle needs a queue whose rate',
  );
});

test('bad units, weights and bursts are named', async () => {
  const limiter = new RateLimiter({ limit: 9, per: 1, unit: 'input' }, { name: 'llm' });
  const misspelt = 'RateLimiter "llm" has no unit "imput". It has "input".';
  await expect(limiter.reserve({ weight: { imput: 1 } })).rejects.toThrow(misspelt);
  await expect(limiter.reserve({ weight: { input: 10 } })).rejects.toThrow(
    /weight 10 is above the limit 9.*"input"/,
  );
  const ticket = await limiter.reserve();
  expect(() => ticket.settle({ imput: 1 })).toThrow(misspelt);
  expect(() => ticket.settle({ input: NaN })).toThrow(
    'the weight of "input" must be an integer from 0, got NaN',
  );
  expect(() => limiter.setRate({ limit: 1, per: 1, burst: 0 })).toThrow(
    'burst must be an integer from 1',
  );
  expect(() => new RateLimiter({ limit: 9, per: 1, burst: 2 }).tryAcquire({ weight: 3 })).toThrow(
    'above the burst 2',
  );
});

test('an idle key is let go, even if its limiter is never used again', async () => {
  const keyed = new KeyedRateLimiter({ limit: 1, per: 5 });
  const key = new WeakRef({});
  await keyed.acquire(key.deref());
  await expect
    .poll(async () => (await collectGarbage(() => true), key.deref() === undefined), {
      timeout: 20_000,
    })
    .toBe(true);
  expect(keyed.size).toBe(0);
});

test('setRate carries over what a bucket lacks without rounding, so no start is a tick late', async () => {
  const clock = fakeClock();
  const bucket = { limit: 5, per: 11, burst: 4 };
  const rate = new RateLimiter(bucket);
  rate.tryAcquire({ weight: 3 });
  for (let ms = 1; ms < 7; ms++) {
    await clock.tickAsync(1);
    const before = rate.delayFor(4);
    rate.setRate(bucket);
    expect(rate.delayFor(4)).toBe(before);
  }
});
