// What primitives tell the debug daemon, and what they do for a blocked thread.
import { expect, test } from 'vitest';
import * as ww from 'waitwise';
import { AsyncEvent } from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { deferred, fakeClock, settle, track } from '../support/async-tools.js';
import { observe, seen } from '../support/observe.js';

test.each([
  [(options) => new ww.AsyncEvent(options), { isSet: false }],
  [(options) => new ww.CounterLock(2, options), { value: 2 }],
  [
    (options) => new ww.RateLimiter({ limit: 1, per: 5 }, options),
    { rate: [{ limit: 1, per: 5, weighted: true }] },
  ],
  [(options) => new ww.CounterLockCluster([], options), { locks: 0 }],
  [(options) => new ww.KeyedSemaphore(2, options), { capacity: 2, keys: 0 }],
  [
    (options) => ww.SharedCounterLock.from(new ww.SharedCounterLock(3, options).handle),
    { value: 3 },
  ],
  [
    (options) => new ww.SharedSemaphore(2, options),
    { capacity: 2, available: 2, heldByThreads: [] },
  ],
])('a snapshot has the state of %s', (make, state) => {
  observe();
  const primitive = make({ name: 'it' });
  expect([seen('it').state, primitive.name]).toEqual([state, 'it']);
});

test('a function that had to wait is a holder until it ends, and its own waits are charged to it', async () => {
  observe();
  const [semaphore, event, gate] = [new ww.Mutex({ name: 'it' }), new ww.AsyncEvent(), deferred()];
  const runs = [semaphore.run(() => gate.promise), semaphore.run(async () => event.wait())];
  gate.resolve();
  await settle();
  expect([seen('it').holding, snapshot().edges.length]).toEqual([1, 1]);
  event.set();
  await Promise.all(runs);
  expect(seen('it')).toMatchObject({ holding: 0, holds: { count: 2 } });
});

test.each([0, 1])(
  'code that awaits a permit is its holder, after waiting behind %i',
  async (ahead) => {
    observe();
    const [mutex, event] = [new ww.Mutex({ name: 'it' }), new ww.AsyncEvent()];
    if (ahead > 0) void mutex.run(async () => {});
    const done = (async () => {
      using _permit = await mutex.acquire();
      await event.wait();
    })();
    await settle();
    expect(snapshot().edges).toMatchObject([{ from: seen('it').id }]);
    event.set();
    await done;
  },
);

test('a wait for a rate is no stall', async () => {
  const clock = fakeClock();
  const { events } = observe({ stallAfter: 100, stacks: true });
  const limiter = new ww.RateLimiter({ limit: 1, per: 1000 });
  const waits = [limiter.acquire(), limiter.acquire()].map(track);
  await clock.tickAsync(1000);
  expect([events, waits[1].state]).toEqual([[], 'fulfilled']);
});

test("a queue's own limits go by its name", () => {
  observe();
  const queue = new ww.ProcessingQueue(() => {}, { name: 'it', semaphore: 1, rate: 1 });
  const kinds = snapshot()
    .primitives.filter(({ name }) => name === queue.name)
    .map(({ kind }) => kind);
  expect(kinds).toEqual(['Semaphore', 'RateLimiter', 'ProcessingQueue']);
});

test('dual takes a wrapped function for an async one', () => {
  expect(ww.dual(new ww.Mutex().wrap(() => 1))()).toBeInstanceOf(Promise);
});

test('a function that returns a plain value frees its permit at once', () => {
  const mutex = new ww.Mutex();
  void mutex.run(() => 1);
  expect(mutex.available).toBe(1);
});

test('a sync wait lasts its whole timeout, and leaves no waiter and no place in line', () => {
  observe();
  const semaphore = new ww.SharedSemaphore(0, { name: 'it' });
  const start = performance.now();
  expect(() => semaphore.acquire({ sync: true, timeout: 30 })).toThrow(ww.TimeoutError);
  expect(performance.now() - start).toBeGreaterThanOrEqual(29);
  expect(seen('it').waiting).toBe(0);
  // What another thread would see: no seat is taken.
  const isSeatFree = () =>
    new Int32Array(semaphore.handle.buffer).subarray(7, 10).every((cell) => cell === 0);
  expect(isSeatFree()).toBe(true);
  expect(() => ww.dual(() => {}, { semaphore }).map([1], { timeout: 5 })).toThrow(ww.TimeoutError);
  expect(isSeatFree()).toBe(true);
});

test('a shared counter wakes its waiters when another copy raises it', async () => {
  const lock = new ww.SharedCounterLock();
  const waiting = track(lock.waitFor(1));
  ww.SharedCounterLock.from(lock.handle).increment();
  expect((await waiting.done).state).toBe('fulfilled');
});

test('a sync call sleeps for its rate, and no longer', () => {
  const f = ww.dual(() => performance.now(), { rate: { limit: 1, per: 30 } });
  const start = performance.now();
  f();
  expect(f() - start).toBeGreaterThanOrEqual(30);
});

test('a newcomer does not pass a rate waiter that was just woken, even with room for both', async () => {
  const limiter = new ww.RateLimiter({ limit: 5, per: 1e9 });
  limiter.tryAcquire();
  const controller = new AbortController();
  const waits = Promise.allSettled([
    limiter.acquire({ weight: 5, signal: controller.signal }),
    limiter.acquire(),
  ]);
  controller.abort();
  expect(limiter.tryAcquire()).toBe(false);
  await waits;
});

test('wrap refuses null, and an object with options', () => {
  const { wrap } = new ww.Mutex();
  for (const args of [[null], [{}, {}]])
    expect(() => wrap(...args)).toThrow('what wrap is applied to must be a function');
  expect(() => wrap(() => {}, 5)).toThrow('options must be an object');
});

test("a smart queue's copy of an item can be changed by its function", async () => {
  const queue = new ww.SmartProcessingQueue((item) => ((item.a = 2), delete item.b, item));
  expect(await queue.add({ a: 1, b: 1 })).toEqual({ a: 2 });
});

test('a wait that ends with nothing to hold leaves no holder', async () => {
  observe();
  const event = new AsyncEvent({ name: 'it' });
  const waiter = event.wait();
  event.set();
  await waiter;
  expect(snapshot().primitives).toMatchObject([{ name: 'it', holding: 0, waits: { count: 1 } }]);
});
