import { expect, onTestFinished, test, vi } from 'vitest';
import { RateLimiter } from 'waitwise';
import { Rate } from '../../../src/primitives/rates/rate.js';
import { SlidingWindow } from '../../../src/primitives/rates/sliding-window.js';
import { StartLog } from '../../../src/primitives/rates/start-log.js';
import { fakeClock } from '../../support/async-tools.js';
import { output } from '../../support/child.js';

test('a bucket does not keep each past start, and a window that replaces it still counts them all', async () => {
  const { kept, available } = JSON.parse(
    await output(['--expose-gc', 'test/fixtures/rate-memory.js']),
  );
  expect(kept).toBeLessThan(300_000);
  expect(available).toBe(90_000);
});

test('setRate reads no past start for a window that goes on, and a bounded number after a bucket', () => {
  const record = vi.spyOn(SlidingWindow.prototype, 'record');
  onTestFinished(() => record.mockRestore());
  const window = { limit: 1e6, per: 1e6, weighted: true };
  const reads = [window, { ...window, burst: 1e6 }].map((spec) => {
    const rate = new Rate([spec], new StartLog());
    for (let time = 0; time < 20_000; time++) rate.record(time, 1);
    record.mockClear();
    rate.change([{ ...window, limit: 30_000 }], 20_000);
    expect(rate.room(20_000)).toBe(10_000);
    return record.mock.calls.length;
  });
  expect(reads[0]).toBe(0);
  expect(reads[1]).toBeLessThan(400);
});

test('a refund that comes after the bucket has refilled lets nothing more start', async () => {
  const clock = fakeClock();
  const bucket = new RateLimiter({ limit: 10, per: 1000, burst: 10 });
  const ticket = await bucket.reserve({ weight: 10 });
  clock.tick(1000);
  expect(bucket.tryAcquire({ weight: 10 })).toBe(true);
  ticket.settle(0);
  expect(bucket.available).toBe(0);
});
