import { expect, test } from 'vitest';
import { RateLimiter } from 'waitwise';
import { fakeClock, range, track } from '../../support/async-tools.js';

const startTimes = (limiter, count, options) =>
  Promise.all(range(count).map(() => limiter.run(() => performance.now(), options)));

test('the window slides: twice the limit never starts around its edge', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 3, per: 1000 });
  await limiter.acquire();
  clock.tick(999);
  const times = startTimes(limiter, 5);
  await clock.runAllAsync();
  expect(await times).toEqual([999, 999, 1000, 1999, 1999]);
});

test('a start in a fresh window does not wait for the old one', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 2, per: 1000 });
  await startTimes(limiter, 2);
  clock.tick(1000);
  expect([limiter.tryAcquire(), limiter.tryAcquire(), limiter.tryAcquire()]).toEqual([
    true,
    true,
    false,
  ]);
});

test.each([
  ['run', (limiter, body) => limiter.run(body)],
  ['acquire', (limiter, body) => limiter.acquire().then(body)],
])('starts by %s stay within the rate when one blocks the event loop', async (_, start) => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 3, per: 100 });
  limiter.tryAcquire({ weight: 3 });
  const times = [];
  const body = () => times.push(performance.now()) === 1 && clock.jump(500);
  const all = Promise.all(range(7).map(() => start(limiter, body)));
  await clock.runAllAsync();
  await all;
  expect(times).toEqual([100, 600, 600, 600, 700, 700, 700]);
});

test('requests a second combine with tokens a minute', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter([
    { limit: 2, per: 1000, weighted: false },
    { limit: 1000, per: 60_000 },
  ]);
  const times = startTimes(limiter, 5, { weight: 300 });
  await clock.runAllAsync();
  expect(await times).toEqual([0, 0, 1000, 60_000, 60_000]);
});

test('a heavy waiter holds back light ones, until it gives up', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 3, per: 1000 });
  await limiter.acquire();
  const heavy = track(limiter.acquire({ weight: 3, timeout: 200 }));
  expect(limiter.tryAcquire()).toBe(false);
  const times = startTimes(limiter, 2);
  await clock.runAllAsync();
  expect([heavy.state, await times]).toEqual(['rejected', [200, 200]]);
});

test('a newcomer does not take the slot of a waiter that was just woken', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 1, per: 100 });
  await limiter.acquire();
  const first = startTimes(limiter, 1);
  clock.tick(100);
  expect(limiter.tryAcquire()).toBe(false);
  const second = startTimes(limiter, 1);
  await first;
  await clock.runAllAsync();
  expect([await first, await second]).toEqual([[100], [200]]);
});

test('pauseFor delays waiters, and never shortens a pause', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 1, per: 100 });
  const times = startTimes(limiter, 3);
  limiter.pauseFor(500);
  limiter.pauseFor(200);
  await clock.runAllAsync();
  expect(await times).toEqual([0, 500, 600]);
});

test('it stays exact over many windows', async () => {
  const clock = fakeClock();
  const limiter = new RateLimiter({ limit: 50, per: 100 });
  const times = startTimes(limiter, 500);
  await clock.runAllAsync();
  expect(await times).toEqual(range(500).map((i) => 100 * Math.floor(i / 50)));
});

test('wrap passes this and arguments, whether or not the call waits', async () => {
  const clock = fakeClock();
  const object = {
    add: new RateLimiter({ limit: 1, per: 10 }).wrap(function (a, b) {
      return this.base + a + b;
    }),
    base: 100,
  };
  const sums = Promise.all([object.add(1, 2), object.add(3, 4)]);
  await clock.runAllAsync();
  expect(await sums).toEqual([103, 107]);
});

test('bad rates are named', async () => {
  expect(() => new RateLimiter([])).toThrow('rate must have at least one window');
  expect(() => new RateLimiter({ limit: 0, per: 1 })).toThrow(
    'limit must be an integer from 1, got 0',
  );
  for (const per of [0, Infinity])
    expect(() => new RateLimiter({ limit: 1, per })).toThrow(
      `per must be finite milliseconds above 0, got ${per}`,
    );
  expect(() => new RateLimiter({ limit: 1, interval: 1 })).toThrow(
    'a key of rate must be limit or per or weighted, got "interval"',
  );
  expect(() => new RateLimiter({ limit: 1, per: 1, weighted: 0 })).toThrow(
    'weighted must be true or false, got 0',
  );
  const limiter = new RateLimiter({ limit: 2, per: 10 });
  await expect(limiter.acquire({ weight: 3 })).rejects.toThrow(
    /weight 3 is above the limit 2 per 10 ms of RateLimiter.*weighted: false/,
  );
  expect(() => limiter.pauseFor(Infinity)).toThrow('ms must be finite');
  expect(() => limiter.pauseFor(NaN)).toThrow('ms must be milliseconds');
});
