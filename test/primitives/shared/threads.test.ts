import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import {
  DeadlockError,
  dual,
  map,
  ProcessingQueue,
  SharedCounterLock,
  SharedEvent,
  SharedMutex,
  SharedSemaphore,
  TimeoutError,
} from 'waitwise';
import { range, thrownBy } from '../../support/async-tools.js';

afterAll(dual.shutdown);

function thread(workerData) {
  const worker = new Worker(new URL('../../fixtures/thread.js', import.meta.url), {
    workerData,
    execArgv: [],
  });
  onTestFinished(() => worker.terminate());
  return {
    worker,
    id: worker.threadId,
    said: once(worker, 'message'),
    exited: once(worker, 'exit').then(([code]) => code),
  };
}

const eventually = (check) => vi.waitFor(check, 30_000);

test(
  'four threads share a million acquisitions: within the limit, none stuck, none starved',
  { timeout: 600_000 },
  async () => {
    const count = 1_000_000;
    const semaphore = new SharedSemaphore(2);
    const cells = new Int32Array(new SharedArrayBuffer(28));
    const start = new SharedCounterLock().handle;
    const threads = range(4).map((index) =>
      thread({ role: 'contend', handle: semaphore.handle, cells, count, index, start }),
    );
    expect(await Promise.all(threads.map(({ exited }) => exited))).toEqual([0, 0, 0, 0]);
    expect([cells[1], cells[2] >= count, semaphore.available]).toEqual([2, true, 2]);
    expect(Math.min(...cells.slice(3))).toBeGreaterThan(count / 50);
  },
);

test.each([true, false])(
  'a heavy waiter in another thread is not passed, and keeps its thread alive (sync: %s)',
  async (sync) => {
    const semaphore = new SharedSemaphore(2);
    const held = await semaphore.acquire();
    const other = thread({ role: 'take', handle: semaphore.handle, count: 2, sync });
    await eventually(() => {
      const permit = semaphore.tryAcquire();
      permit?.release();
      expect(permit).toBeUndefined();
    });
    // A waiter that times out beside it must not swallow its wake-up.
    await expect(semaphore.acquire({ timeout: 5 })).rejects.toThrow(TimeoutError);
    expect(() => semaphore.acquire({ sync: true, timeout: 5 })).toThrow(TimeoutError);
    held.release();
    expect([await other.exited, semaphore.available]).toEqual([0, 2]);
  },
);

test("a terminated thread's permits and place in line can be reclaimed", async () => {
  const semaphore = new SharedSemaphore(3);
  const other = thread({ role: 'holdAndQueue', handle: semaphore.handle });
  await other.said;
  await other.worker.terminate();
  const waiting = semaphore.acquire();
  expect(() => semaphore.reclaim(other.worker.threadId)).toThrow('read before it exited');
  expect([semaphore.reclaim(other.id), semaphore.reclaim(other.id)]).toEqual([2, 0]);
  await waiting;
  expect(semaphore.available).toBe(2);
});

const takeThere = dual(async (handle, die) => {
  const permit = await (
    await import('../../../dist/node/index.js')
  ).SharedMutex.from(handle).acquire();
  return die ? process.exit(1) : permit.release();
});

test('the runner gives back its own permits when it dies', () => {
  const mutex = new SharedMutex();
  expect(thrownBy(() => takeThere.sync(mutex.handle, true)).code).toBe('WORKER_EXITED');
  expect(mutex.available).toBe(1);
});

test("a blocked thread's async waiters do not hold up other threads", async () => {
  const mutex = new SharedMutex();
  const held = await mutex.acquire();
  const waiting = mutex.run(() => 'ran');
  held.release();
  takeThere(mutex.handle, false, { sync: true, timeout: 30_000 });
  expect(await waiting).toBe('ran');
});

test("blocking on this thread's own permit is a DeadlockError, through any copy of the handle", async () => {
  const mutex = new SharedMutex({ name: 'own' });
  using _held = await mutex.acquire();
  const error = thrownBy(() =>
    SharedMutex.from(structuredClone(mutex.handle)).acquire({ sync: true }),
  );
  expect([error instanceof DeadlockError, error.primitive]).toEqual([true, 'own']);
});

test('a sync run holds its permit for as long as its function takes', async () => {
  const semaphore = new SharedSemaphore(3);
  const sync = { sync: true, weight: 2 };
  expect(semaphore.run(() => semaphore.available, sync)).toBe(1);
  expect(() => semaphore.run(() => JSON.parse('{'), sync)).toThrow(SyntaxError);
  expect(() => semaphore.run('not a function', sync)).toThrow('fn must be a function');
  const later = semaphore.run(async () => (await 0, semaphore.available), sync);
  expect(() => semaphore.run(() => 'never', sync)).toThrow(DeadlockError);
  expect([await later, semaphore.available]).toEqual([1, 3]);
});

test('a sync dual call waits in line for a permit that another thread holds', async () => {
  const semaphore = new SharedSemaphore(2);
  const other = thread({ role: 'holdAndQueue', handle: semaphore.handle });
  await other.said;
  const f = dual(() => 'ran', { semaphore });
  expect(() => f({ sync: true, timeout: 10 })).toThrow(TimeoutError);
  expect(() => f.map([1], { timeout: 10 })).toThrow(TimeoutError);
  await other.worker.terminate();
  semaphore.reclaim(other.id);
  expect([
    f(),
    await new ProcessingQueue(f, { semaphore }).add(),
    await map([1], f.async, { semaphore }),
  ]).toEqual(['ran', 'ran', ['ran']]);
});

test('an event wakes other threads, even if it is cleared at once', async () => {
  const event = new SharedEvent();
  const waiter = thread({ role: 'awaitEvent', handle: event.handle, sync: false });
  await waiter.said;
  event.set();
  event.clear();
  expect(await waiter.exited).toBe(0);
  expect(() => event.wait({ sync: true, timeout: 1 })).toThrow(TimeoutError);
  const blocked = thread({ role: 'awaitEvent', handle: event.handle, sync: true });
  await once(blocked.worker, 'online');
  event.set();
  expect(await blocked.exited).toBe(0);
});

test('four threads take strict turns by a counter, and lose no wake-up', async () => {
  const lock = new SharedCounterLock();
  range(4).forEach((index) => thread({ role: 'count', handle: lock.handle, count: 4000, index }));
  await lock.waitFor(4000);
  expect(lock.value).toBe(4000);
});

test('a wrong handle is named', () => {
  expect(() => SharedSemaphore.from(new SharedEvent().handle)).toThrow(
    'handle must be the handle of a SharedSemaphore',
  );
  expect(() => SharedEvent.from(undefined)).toThrow(
    'handle must be the handle of a SharedEvent, got undefined',
  );
});

test('a thread that is slow to take its turn holds up only its own share', async () => {
  const semaphore = new SharedSemaphore(3);
  const other = thread({ role: 'holdAndQueue', handle: semaphore.handle });
  await other.said;
  await other.worker.terminate();
  semaphore.capacity = 5;
  expect([semaphore.tryAcquire() !== undefined, semaphore.tryAcquire()]).toEqual([true, undefined]);
});

test('under contention, neither sync calls nor a sync map cost a thread its turn', async () => {
  const semaphore = new SharedSemaphore(1);
  const rivals = range(2).map(() => thread({ role: 'hog', handle: semaphore.handle }));
  await Promise.all(rivals.map(({ said }) => said));
  const unrelated = new SharedMutex();
  const ticker = setInterval(() => unrelated.acquire({ sync: true }).release(), 2);
  onTestFinished(() => clearInterval(ticker));
  expect(await semaphore.run(() => 'ran')).toBe('ran');
  expect(dual((n) => n, { semaphore }).map([1, 2], { timeout: 60_000 })).toEqual([1, 2]);
});

test('a capacity that does not fit shared memory is refused', () => {
  expect(() => new SharedSemaphore(2 ** 32)).toThrow(
    'capacity must be below 2^31 - 1 across threads',
  );
});
