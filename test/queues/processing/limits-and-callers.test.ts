// Queues together with their callers, their limits and each other.
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test, vi } from 'vitest';
import {
  ClosedError,
  Mutex,
  PriorityProcessingQueue,
  ProcessingQueue,
  SmartProcessingQueue,
} from 'waitwise';
import { fakeClock, manual, named, range, settle, track } from '../../support/async-tools.js';
import { output, run, script } from '../../support/child.js';

describe.each(named([ProcessingQueue, PriorityProcessingQueue, SmartProcessingQueue]))(
  '%s',
  (_name, Class) => {
    test("keeps its place in a shared limit's line when its head leaves, and the heir keeps its own context", async () => {
      const [semaphore, storage, order] = [new Mutex(), new AsyncLocalStorage(), []];
      const held = await semaphore.acquire();
      const queue = new Class((item) => order.push(`${item} in ${storage.getStore()}`), {
        semaphore,
      });
      const controller = new AbortController();
      track(storage.run('a', () => queue.add('a', { signal: controller.signal })));
      void storage.run('b', () => queue.add('b'));
      const rival = semaphore.run(() => order.push('rival'));
      controller.abort();
      await settle();
      held.release();
      await rival;
      storage.disable();
      expect(order).toEqual(['b in b', 'rival']);
    });

    test('an heir with another weight asks anew', async () => {
      const clock = fakeClock();
      const queue = new Class(() => performance.now(), { rate: { limit: 3, per: 100 } });
      const jobs = Promise.allSettled([
        queue.add(0),
        queue.add(1, { weight: 3, timeout: 10 }),
        queue.add(2),
      ]);
      await clock.runAllAsync();
      expect((await jobs).map(({ value }) => value)).toEqual([0, undefined, 10]);
    });

    test.each([
      ['pause', (queue) => queue.pause(), (queue) => queue.resume()],
      ['a shrink', (queue) => (queue.workers = 0), (queue) => (queue.workers = 2)],
    ])(
      "%s in a caller's handler holds back the jobs that were just woken, in their order",
      async (_, stop, go) => {
        const work = manual();
        const queue = new Class(work.fn, { workers: 2 });
        const jobs = range(6).map((i) => queue.add(i));
        jobs[0].catch(() => stop(queue));
        work.calls[0].reject('429');
        await work.finish(1);
        expect([work.items(), queue.size, queue.running]).toEqual([[0, 1], 4, 0]);
        go(queue);
        await settle();
        expect(work.items()).toEqual([0, 1, 2, 3]);
      },
    );

    test('a close from an abort listener also cancels the job that just timed out', async () => {
      const clock = fakeClock();
      const fn = vi.fn(
        (_, { signal }) =>
          new Promise(() => signal.addEventListener('abort', () => queue.close({ cancel: true }))),
      );
      const queue = new Class(fn, { jobTimeout: 10, retry: 2, abandon: true });
      const job = track(queue.add(0));
      await clock.runAllAsync();
      expect([job.value, fn.mock.calls.length]).toEqual([expect.any(ClosedError), 1]);
    });

    test('a job cannot pause a closing queue, nor put before those who wait for room', async () => {
      const order = [];
      const fn = (item) => {
        order.push(item);
        if (item === 'b') void queue.put('late');
        if (item === 'c') queue.pause();
      };
      const queue = new Class(fn, { workers: 0, maxSize: 1, semaphore: 1 });
      void queue.put('b');
      void queue.put('a');
      queue.workers = 1;
      await queue.join();
      queue.pause();
      void queue.add('c');
      await queue.close();
      expect([order, queue.isPaused]).toEqual([['b', 'a', 'late', 'c'], false]);
    });

    test('map keeps the workers busy during retry delays, and after a resize', async () => {
      fakeClock();
      const work = manual();
      const queue = new Class(work.fn, { retry: 2 });
      track(queue.map(range(9)));
      await settle();
      await work.fail(0, 'again');
      expect(work.items()).toEqual([0, 1]);
      queue.workers = 3;
      await settle();
      expect(work.items()).toEqual([0, 1, 2, 3]);
    });
  },
);

test("an unread failure is not swallowed for being another queue's ClosedError", async () => {
  const code = `const closed = new ProcessingQueue(() => {}, { name: 'downstream' }); await closed.close(); await new ProcessingQueue(() => closed.add(0)).put(0)`;
  expect(await run(script(code))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"downstream" is closed'),
  });
});

test('a result that is read a few ticks late is no unhandled rejection', async () => {
  const code = `const queue = new ProcessingQueue(() => { throw 'at once' });
    const [{ result }] = await Promise.all([(async () => queue.put(0))()]); await result.catch(console.log)`;
  expect(await output(script(code))).toBe('at once');
});

test('a timed pause is never shortened, and keeps no timer once nobody waits', async () => {
  const clock = fakeClock();
  const queue = new ProcessingQueue(() => {});
  queue.pauseFor(500);
  queue.pauseFor(10);
  const job = track(queue.add(0, { timeout: 100 }));
  await clock.tickAsync(100);
  expect([job.state, queue.isPaused, clock.countTimers()]).toEqual(['rejected', true, 0]);
});

test('a job that is cancelled just as it inherits a permit gives it back', async () => {
  const [first, second] = range(2).map(() => new AbortController());
  let letIn, held;
  const hold = (fn) => (held = track(new Promise((resolve) => (letIn = () => resolve(fn()))))).done;
  const queue = new ProcessingQueue(() => {}, { semaphore: { run: hold } });
  for (const { signal } of [first, second]) track(queue.add(0, { signal }));
  first.abort();
  letIn();
  second.abort();
  await settle();
  expect([held.state, queue.running]).toEqual(['fulfilled', 0]);
});

test('a job that is let in by an earlier listener of its own signal does not start', async () => {
  const controller = new AbortController();
  let letIn;
  controller.signal.addEventListener('abort', () => letIn());
  const fn = vi.fn();
  const queue = new ProcessingQueue(fn, {
    semaphore: { run: (start) => new Promise((resolve) => (letIn = () => resolve(start()))) },
  });
  const job = track(queue.add(0, { signal: controller.signal }));
  controller.abort();
  expect([(await job.done).state, fn.mock.calls]).toEqual(['rejected', []]);
});
