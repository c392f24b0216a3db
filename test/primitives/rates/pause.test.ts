import FakeTimers from '@sinonjs/fake-timers';
import { expect, onTestFinished, test } from 'vitest';
import { dual, RateLimiter } from 'waitwise';
import { fakeClock, range, track } from '../../support/async-tools.js';

async function ticks(count) {
  for (const _ of range(count)) await null;
}

test.each(range(6))(
  'nothing starts inside a pause that begins %i microtasks after a start',
  async (count) => {
    const clock = fakeClock();
    const rate = new RateLimiter({ limit: 100, per: 1000 });
    const log = [];
    const note = (n) => log.push([n, clock.now]);
    rate.pauseFor(10);
    rate.run(() => ticks(count).then(() => (rate.pauseFor(300), log.push('pause'))));
    const future = dual(note, { rate }).start(0);
    const calls = [1, 2].map((n) => rate.run(() => note(n)));
    await clock.tickAsync(1000);
    await Promise.all([future, ...calls]);
    expect(log.slice(log.indexOf('pause') + 1).filter(([, time]) => time !== 310)).toEqual([]);
    expect(log.filter((entry) => entry !== 'pause').map(([n]) => n)).toEqual([1, 2, 0]);
  },
);

test('a waiter that a pause sends back keeps its timeout', async () => {
  const clock = fakeClock();
  const rate = new RateLimiter({ limit: 100, per: 1000 });
  rate.pauseFor(10);
  rate.run(() => ticks(0).then(() => rate.pauseFor(300)));
  const late = track(rate.run(() => {}, { timeout: 100 }));
  await clock.tickAsync(99);
  expect(late.state).toBe('pending');
  await clock.tickAsync(1);
  expect([late.value.message, clock.countTimers()]).toEqual([
    'RateLimiter timed out after 100 ms',
    0,
  ]);
});

test('under fake timers a sync call sleeps for its rate and its pause, and then ends', () => {
  const realNow = performance.now.bind(performance);
  const clock = FakeTimers.install();
  onTestFinished(() => clock.uninstall());
  const rate = new RateLimiter({ limit: 1, per: 30 });
  const f = dual((n) => n, { rate });
  const start = realNow();
  rate.pauseFor(30);
  expect([f(1), f(2), f.map([3, 4])]).toEqual([1, 2, [3, 4]]);
  expect(realNow() - start).toBeGreaterThanOrEqual(119);
});
