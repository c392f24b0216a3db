import { expect, test, vi } from 'vitest';
import { AsyncEvent, dual, Mutex, SharedEvent, TimeoutError } from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { realNow, Timer } from '../../src/core/clock.js';
import { messageOf } from '../../src/core/errors.js';
import { Heap } from '../../src/core/waiting/heap.js';
import { freezeFrame, keyOf } from '../../src/core/key.js';
import { Linked } from '../../src/core/waiting/line.js';
import { builtin } from '../../src/core/node.js';
import { isPlainObject } from '../../src/core/objects.js';
import { isThenable } from '../../src/core/promises.js';
import { fakeClock, range, thrownBy } from '../support/async-tools.js';
import { observe } from '../support/observe.js';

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

test('a heap that has given back its room works on', () => {
  const heap = new Heap();
  for (const count of [2000, 10]) {
    const members = range(count).map(() => new Linked());
    members.forEach((member, i) => heap.push(member, -i));
    for (const member of members.toReversed()) {
      expect(heap.peek()).toBe(member);
      heap.remove(member);
    }
    expect([heap.peek(), members[0].index]).toEqual([undefined, -1]);
  }
});

test('odd values are told apart, and break nothing', async () => {
  const [inner, outer] = [{}, {}];
  inner.next = { next: inner };
  outer.next = {};
  outer.next.next = outer.next;
  expect(keyOf(inner)).not.toBe(keyOf(outer));
  expect(keyOf([1n])).not.toBe(keyOf([1]));
  expect([null, undefined, 1].map(isPlainObject)).toEqual([false, false, false]);
  expect(freezeFrame([null])).toEqual([null]);
  // oxlint-disable-next-line no-thenable
  expect(isThenable(Object.assign(() => {}, { then() {} }))).toBe(true);
  expect([messageOf(new Error('an error')), messageOf(Symbol('odd'))]).toEqual([
    'an error',
    'Symbol(odd)',
  ]);
  await expect(new Mutex().acquire({ signal: null })).rejects.toThrow(
    'signal must be an AbortSignal',
  );
  expect(() => dual(() => {}, { cache: { ttl: 0 } })).toThrow(
    'cache.ttl must be milliseconds above 0',
  );
  expect(dual(() => 'ran', { cache: { ttl: 1 } })()).toBe('ran');
});

test('a wait that ends with nothing to hold leaves no holder', async () => {
  observe();
  const event = new AsyncEvent({ name: 'it' });
  const waiter = event.wait();
  event.set();
  await waiter;
  expect(snapshot().primitives).toMatchObject([{ name: 'it', holding: 0, waits: { count: 1 } }]);
});
