import { expect, test, vi } from 'vitest';
import { SharedEvent, TimeoutError } from 'waitwise';
import { realNow, Timer } from '../../src/core/clock.js';
import { builtin } from '../../src/core/node.js';
import { keyOf } from '../../src/core/values/key.js';
import { fakeClock, thrownBy } from '../support/async-tools.js';

test('a timer holds the process unless it is told not to, and an endless one is never set', () => {
  const holding = () =>
    process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const heldBy = (ms, ...keepAlive) => {
    const before = holding();
    const timer = new Timer(ms, () => {}, ...keepAlive);
    const held = holding() - before;
    timer.stop();
    return held;
  };
  expect([heldBy(1000), heldBy(1000, false), heldBy(Infinity)]).toEqual([1, 0, 0]);
});

test('a sync timeout runs out under fake timers too', () => {
  const clock = fakeClock();
  const before = realNow();
  clock.tick(1e9);
  expect(realNow() - before).toBeLessThan(1e9 / 2);
  expect(() => new SharedEvent().wait({ sync: true, timeout: 1 })).toThrow(TimeoutError);
});

test('without Node, time still passes, and what needs a thread says so', () => {
  const clock = fakeClock();
  clock.tick(5);
  vi.stubGlobal('process', undefined);
  let seen;
  try {
    seen = [
      realNow(),
      thrownBy(() => builtin('worker_threads')).code,
      keyOf('x'.repeat(20_000)).length > 20_000,
    ];
  } finally {
    vi.unstubAllGlobals();
  }
  expect(seen).toEqual([5, 'SYNC_UNSUPPORTED', true]);
});
