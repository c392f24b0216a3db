import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import pLimit from 'p-limit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  CancelledError,
  ClosedError,
  PriorityProcessingQueue,
  ProcessingQueue,
  QueueFullError,
  RateLimiter,
  Semaphore,
  SmartProcessingQueue,
  TimeoutError,
} from 'waitwise';
import { output, run, script } from '../../support/child.js';
import {
  collect,
  deferred,
  fakeClock,
  manual,
  range,
  settle,
  track,
  named,
} from '../../support/async-tools.js';

const now = () => performance.now();
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

describe.each(named([ProcessingQueue, PriorityProcessingQueue, SmartProcessingQueue]))(
  '%s',
  (_name, Class) => {
    test('add refuses when full, and put waits for room', async () => {
      const work = manual();
      const queue = new Class(work.fn, { name: 'api', maxSize: 1 });
      void queue.add(1);
      void queue.add(2);
      const refusal = await queue.add(3).catch((error) => error);
      expect(refusal).toBeInstanceOf(QueueFullError);
      expect(refusal).toMatchObject({
        name: 'QueueFullError',
        code: 'QUEUE_FULL',
        primitive: 'api',
        message: `${Class.name} "api" is full: 1 jobs wait. Use put() to wait for room.`,
      });
      const puts = [track(queue.put(4)), track(queue.put(5))];
      await settle();
      expect(puts[0].state).toBe('pending');
      await work.finish(0);
      expect(puts.map(({ state }) => state)).toEqual(['fulfilled', 'pending']);
      await work.finish(1);
      await work.finish(2, 'four');
      expect(await puts[0].value.result).toBe('four');
      expect(queue.stats()).toEqual({
        waiting: 0,
        running: 1,
        added: 4,
        completed: 3,
        failed: 0,
        cancelled: 0,
        retried: 0,
      });
      expect([queue.name, queue.workers]).toEqual(['api', 1]);
    });

    test.each([false, true])(
      'an abort rejects at once; the worker is freed only with abandon (%s)',
      async (abandon) => {
        const work = manual();
        const queue = new Class(work.fn, { abandon });
        const controller = new AbortController();
        const first = queue.add(1, { signal: controller.signal });
        const second = track(queue.add(2));
        controller.abort('stop');
        await expect(first).rejects.toBe('stop');
        await settle();
        expect([work.calls[0].context.signal.reason, work.items()]).toEqual([
          'stop',
          abandon ? [1, 2] : [1],
        ]);
        await work.fail(0, 'late');
        expect([work.items(), queue.running, second.state]).toEqual([[1, 2], 1, 'pending']);
      },
    );

    test.each([false, true])(
      'jobTimeout bounds one attempt, from its start (abandon: %s)',
      async (abandon) => {
        const clock = fakeClock();
        const work = manual();
        const queue = new Class(work.fn, { jobTimeout: 100, abandon });
        void queue.add(0);
        const slow = track(queue.add(1));
        await clock.tickAsync(90);
        await work.finish(0);
        await clock.tickAsync(99);
        expect(slow.state).toBe('pending');
        await clock.tickAsync(1);
        expect(slow.value).toBeInstanceOf(TimeoutError);
        expect(slow.value.message).toMatch(/100 ms \(jobTimeout\)/);
        expect([
          work.calls[1].context.signal.reason,
          work.calls[0].context.signal.aborted,
          queue.running,
        ]).toEqual([slow.value, false, abandon ? 0 : 1]);
      },
    );

    test('jobs that pile up behind slow workers still start within the rate', async () => {
      const clock = fakeClock();
      const gate = deferred();
      const starts = [];
      const queue = new Class(() => (starts.push(now()), gate.promise), {
        workers: 2,
        rate: { limit: 2, per: 100 },
      });
      range(8).forEach((i) => queue.add(i));
      await clock.tickAsync(1000);
      gate.resolve();
      await clock.runAllAsync();
      expect(starts).toEqual([0, 0, 1000, 1000, 1100, 1100, 1200, 1200]);
    });

    test('a job that timed out keeps neither its place nor its rate slot', async () => {
      const clock = fakeClock();
      const queue = new Class(now, { workers: 5, rate: 1 });
      const jobs = Promise.allSettled([queue.add(0), queue.add(1, { timeout: 500 }), queue.add(2)]);
      await clock.runAllAsync();
      expect((await jobs).map(({ value }) => value)).toEqual([0, undefined, 1000]);
    });

    test('a pause holds back a job that already waits for the rate', async () => {
      const clock = fakeClock();
      const queue = new Class(now, { workers: 5, rate: { limit: 1, per: 100 } });
      const jobs = Promise.all(range(3).map((i) => queue.add(i)));
      await clock.tickAsync(50);
      queue.pauseFor(450);
      queue.pauseFor(10);
      expect([queue.isPaused, queue.size, queue.running]).toEqual([true, 2, 0]);
      await clock.runAllAsync();
      expect([await jobs, queue.isPaused]).toEqual([[0, 500, 600], false]);
    });

    test('resume ends a timed pause, and the end of a timed pause does not end pause()', async () => {
      const clock = fakeClock();
      const queue = new Class(now);
      queue.pauseFor(100);
      queue.pause();
      const job = track(queue.add(0));
      await clock.tickAsync(200);
      expect(job.state).toBe('pending');
      queue.pauseFor(1000);
      queue.resume();
      expect([(await job.done).value, clock.countTimers()]).toEqual([200, 0]);
    });

    test('weights count against the rate, and one that can never fit fails alone', async () => {
      const clock = fakeClock();
      const queue = new Class(now, {
        workers: 5,
        semaphore: 2,
        rate: [
          { limit: 2, per: 1000, weighted: false },
          { limit: 100, per: 60_000 },
        ],
      });
      const jobs = Promise.allSettled(
        [40, 101, 40, 10, 40].map((weight, i) => queue.add(i, { weight })),
      );
      await clock.runAllAsync();
      expect((await jobs).map(({ value, reason }) => value ?? reason.name)).toEqual([
        0,
        'RangeError',
        0,
        1000,
        60_000,
      ]);
      await expect(queue.add(9, { weight: 0 })).rejects.toThrow('weight must be');
    });

    test.each([
      ['a Semaphore', () => new Semaphore(2)],
      ['p-limit', () => pLimit(2)],
    ])('queues can share %s', async (_, make) => {
      const clock = fakeClock();
      const semaphore = make();
      let [active, most] = [0, 0];
      const fn = async () => ((most = Math.max(most, ++active)), await sleep(10), active--);
      const queues = range(2).map(() => new Class(fn, { workers: 5, semaphore }));
      const jobs = Promise.allSettled(
        range(12).map((i) => queues[i % 2].add(i, { timeout: i === 3 ? 5 : undefined })),
      );
      await clock.runAllAsync();
      expect([most, (await jobs).filter(({ status }) => status === 'fulfilled').length]).toEqual([
        2, 11,
      ]);
      expect(queues[0].stats().completed + queues[1].stats().completed).toBe(11);
    });

    test('queues that share a rate take turns', async () => {
      const clock = fakeClock();
      const rate = new RateLimiter({ limit: 1, per: 10 });
      const order = [];
      for (const name of 'ab') {
        const queue = new Class(() => order.push(name + now()), { workers: 9, rate });
        range(3).forEach((i) => queue.add(i));
      }
      await clock.runAllAsync();
      expect(order).toEqual(['a0', 'a10', 'b20', 'a30', 'b40', 'b50']);
    });

    test("a limit's grant can abort a job, or keep it from starting", async () => {
      const leases = [new AbortController(), new AbortController(), new AbortController()];
      leases[1].abort('already lost');
      let next = 0;
      const work = manual();
      const queue = new Class(work.fn, {
        workers: 3,
        semaphore: { run: async (fn) => fn(leases[next++]) },
      });
      const jobs = range(3).map((i) => track(queue.add(i)));
      await settle();
      leases[0].abort('lost');
      await work.finish(1);
      expect([work.calls[0].context.signal.reason, jobs.map(({ value }) => value)]).toEqual([
        'lost',
        ['lost', 'already lost', 2],
      ]);
      expect(getEventListeners(leases[2].signal, 'abort')).toEqual([]);
    });

    describe('retry', () => {
      test("waits without a worker, counts against the rate, and keeps the caller's context", async () => {
        const clock = fakeClock();
        const storage = new AsyncLocalStorage();
        onTestFinished(() => storage.disable());
        const log = [];
        const fn = (item, { attempt }) => {
          log.push(`${item}${attempt}@${now()} in ${storage.getStore()}`);
          if (item === 'a' && attempt < 3) throw new Error('again');
        };
        const queue = new Class(fn, {
          rate: { limit: 2, per: 100 },
          retry: { attempts: 3, delay: (_, attempt) => 10 * attempt },
        });
        for (const item of 'ab') void storage.run(item, () => queue.add(item));
        const joined = queue.join().then(now);
        await clock.runAllAsync();
        expect(log).toEqual(['a1@0 in a', 'b1@0 in b', 'a2@100 in a', 'a3@120 in a']);
        expect([await joined, queue.stats()]).toMatchObject([
          120,
          { retried: 2, completed: 2, failed: 0 },
        ]);
      });

      test('gives up after the last attempt, or when told to', async () => {
        const fn = vi.fn((item, { attempt }) => Promise.reject(`${item}${attempt}`));
        const queue = new Class(fn, {
          retry: { attempts: 3, delay: 0, when: (error) => !error.startsWith('fatal') },
        });
        await expect(queue.add('soft')).rejects.toBe('soft3');
        await expect(queue.add('fatal')).rejects.toBe('fatal1');
        expect(queue.stats()).toMatchObject({ failed: 2, waiting: 0 });
      });

      test('backs off exponentially, with jitter, up to 30 s', async () => {
        const clock = fakeClock();
        const times = [];
        track(new Class(() => Promise.reject(times.push(now())), { retry: 14 }).add(0));
        await clock.runAllAsync();
        const shares = range(13).map(
          (i) => (times[i + 1] - times[i]) / Math.min(100 * 2 ** i, 30_000),
        );
        expect(shares.every((share) => share >= 0.5 && share <= 1)).toBe(true);
        expect(new Set(shares).size).toBeGreaterThan(1);
      });

      test('an attempt that timed out is retried with a fresh signal, and its late result is ignored', async () => {
        const clock = fakeClock();
        const work = manual();
        const job = new Class(work.fn, {
          workers: 2,
          jobTimeout: 100,
          retry: { attempts: 2, delay: 5 },
        }).add(0);
        await clock.tickAsync(105);
        expect(work.calls.map(({ context }) => context.signal.aborted)).toEqual([true, false]);
        await work.finish(0, 'stale');
        await work.finish(1, 'fresh');
        expect(await job).toBe('fresh');
      });

      test('a policy that throws fails the job, and keeps both errors', async () => {
        const queue = new Class(() => Promise.reject('original'), {
          retry: { attempts: 2, delay: () => NaN },
        });
        const error = await queue.add(0).catch((thrown) => thrown);
        expect(error.message).toMatch(
          /the retry option of \w+ threw: RangeError: what retry.delay returns must be/,
        );
        expect(error.errors[1]).toBe('original');
      });

      test('a policy or an abort listener may cancel its own job', async () => {
        const clock = fakeClock();
        const cleared = new Class(() => Promise.reject('no'), {
          retry: { attempts: 9, when: () => (cleared.clear(), true) },
        });
        await expect(cleared.add(0)).rejects.toThrow(CancelledError);
        const controller = new AbortController();
        const hang = (_, { signal }) =>
          new Promise(() => signal.addEventListener('abort', () => controller.abort('mine')));
        const queue = new Class(hang, { jobTimeout: 10, retry: 9 });
        const job = track(queue.add(0, { signal: controller.signal }));
        await clock.tickAsync(10);
        expect([job.value, queue.size, cleared.size, clock.countTimers()]).toEqual([
          'mine',
          0,
          0,
          0,
        ]);
      });
    });

    test('clear rejects what waits, also between attempts, and leaves what runs', async () => {
      const clock = fakeClock();
      const work = manual();
      const queue = new Class(work.fn, { name: 'q', retry: 2 });
      const jobs = range(3).map((i) => track(queue.add(i)));
      await work.fail(0, 'once');
      queue.clear();
      await work.finish(1);
      expect(jobs.map(({ value }) => value.code ?? value)).toEqual(['CANCELLED', 1, 'CANCELLED']);
      expect(jobs[0].value).toMatchObject({
        name: 'CancelledError',
        message: `${Class.name} "q" was cleared`,
      });
      expect([clock.countTimers(), queue.stats().cancelled]).toEqual([0, 2]);
    });

    test('close finishes what was accepted, even if paused, and refuses the rest', async () => {
      const queue = new Class((item) => item, { maxSize: 2 });
      queue.pause();
      const jobs = [queue.add(1), queue.add(2)];
      const outside = track(queue.put(3));
      await queue.close();
      expect([await Promise.all(jobs), (await outside.done).value]).toEqual([
        [1, 2],
        expect.any(ClosedError),
      ]);
      await expect(queue.add(4)).rejects.toMatchObject({
        name: 'ClosedError',
        code: 'CLOSED',
        message: `${Class.name} is closed`,
      });
      await expect(queue.put(4)).rejects.toThrow(ClosedError);
    });

    test('close with cancel rejects and aborts, starts nothing, and waits for the functions', async () => {
      const work = manual();
      const queue = new Class(work.fn);
      const jobs = range(3).map((i) => track(queue.add(i)));
      queue.workers = 2;
      const closed = track(queue.close({ cancel: true }));
      await settle();
      expect(jobs.map(({ value }) => value.code)).toEqual(['CLOSED', 'CLOSED', 'CLOSED']);
      expect([work.items(), work.calls[0].context.signal.aborted, closed.state]).toEqual([
        [0],
        true,
        'pending',
      ]);
      await work.finish(0);
      expect(closed.state).toBe('fulfilled');
    });

    test('await using drains the queue', async () => {
      const done = [];
      {
        await using queue = new Class(async (item) => done.push(await item));
        range(3).forEach((i) => queue.add(i));
      }
      expect(done).toEqual([0, 1, 2]);
    });

    test('a newcomer does not start before a job that was just woken', async () => {
      const work = manual();
      const queue = new Class(work.fn, { workers: 0 });
      void queue.add('old');
      queue.workers = 2;
      void queue.add('new');
      await settle();
      expect(work.items()).toEqual(['old', 'new']);
    });

    test('onError gets the failures of put jobs that nobody reads, and no others', async () => {
      const onError = vi.fn();
      const queue = new Class((item) => JSON.parse(item), { onError });
      await queue.put('{unread');
      const { result } = await queue.put('{read');
      await expect(result).rejects.toThrow(SyntaxError);
      await expect(queue.add('{added')).rejects.toThrow(SyntaxError);
      await queue.join();
      expect(onError.mock.calls).toEqual([[expect.any(SyntaxError), '{unread']]);
    });

    test('map pulls lazily, within maxSize, and a break aborts what runs', async () => {
      const signals = [];
      const queue = new Class(
        (n, { signal }) => (n < 3 ? n : new Promise(() => signals.push(signal))),
        { workers: 2, maxSize: 1 },
      );
      let pulled = 0;
      function* endless() {
        for (;;) yield pulled++;
      }
      for await (const n of queue.map(endless())) {
        await settle();
        if (n === 2) break;
      }
      expect([pulled, signals.map(({ aborted }) => aborted)]).toEqual([5, [true, true]]);
      expect(
        await collect(new Class((n) => 2 * n, { workers: 3, maxSize: 1 }).map(range(9))),
      ).toEqual(range(9).map((n) => 2 * n));
    });

    test('100,000 jobs on one signal cause no listener warning, and leave no listener', async () => {
      const { signal } = new AbortController();
      const queue = new Class((n) => n, { workers: 10 });
      const jobs = range(100_000).map((i) => queue.add(i, { signal }));
      expect(getEventListeners(signal, 'abort')).toHaveLength(1);
      await Promise.all(jobs);
      expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    });

    test('bad options are named', async () => {
      const make = (options) => () => new Class(() => {}, options);
      expect(() => new Class()).toThrow('fn must be a function');
      expect(make({ concurrency: 2 })).toThrow(/workers.*got "concurrency"/);
      for (const [options, message] of [
        [{ workers: -1 }, 'workers must'],
        [{ maxSize: 0 }, 'maxSize must'],
        [{ jobTimeout: -1 }, 'jobTimeout must'],
        [{ abandon: 1 }, 'abandon must'],
        [{ onError: 1 }, 'onError must'],
        [{ retry: 0 }, 'retry.attempts, which counts the first, must'],
        [{ retry: { attempts: 2, when: 1 } }, 'retry.when must'],
        [{ retry: { attempts: 2, delay: -1 } }, 'retry.delay must'],
        [{ retry: { retries: 1 } }, 'a key of retry'],
        [{ semaphore: 0 }, 'semaphore must'],
        [{ semaphore: 'x' }, 'semaphore must be a number or a semaphore'],
        [{ rate: 0 }, 'rate must'],
        [{ rate: null }, 'rate must be an object'],
      ])
        expect(make(options)).toThrow(message);
      const queue = make({})();
      expect(() => (queue.workers = 0.5)).toThrow('workers must');
      if (Class !== PriorityProcessingQueue)
        await expect(queue.add(1, { priority: 1 })).rejects.toThrow(
          'Use a PriorityProcessingQueue',
        );
      await expect(queue.close({ cancel: 'yes' })).rejects.toThrow('cancel must');
      await expect(queue.close({ force: true })).rejects.toThrow('got "force"');
    });
  },
);

test('an urgent job goes before one that already waits for the rate', async () => {
  const clock = fakeClock();
  const order = [];
  const queue = new PriorityProcessingQueue((item) => order.push(item + now()), {
    workers: 9,
    rate: { limit: 1, per: 100 },
  });
  for (const item of 'abc') void queue.add(item, { priority: 5 });
  await clock.tickAsync(50);
  void queue.put('urgent', { priority: 1 });
  await clock.runAllAsync();
  expect(order).toEqual(['a0', 'urgent100', 'b200', 'c300']);
});

test('a put whose signal aborts as room is made is not accepted', async () => {
  const queue = new ProcessingQueue(() => {}, { workers: 0, maxSize: 1 });
  const controller = new AbortController();
  const { signal } = controller;
  const jobs = Promise.allSettled([
    queue.add(0, { signal }),
    ...range(20_000).map((i) => queue.put(i, { signal })),
  ]);
  controller.abort();
  expect((await jobs).filter(({ status }) => status === 'fulfilled')).toEqual([]);
});

test('without onError, an unread failure is an unhandled rejection, but a cleared job is not', async () => {
  const { code, stderr } = await run(
    script(`await new ProcessingQueue(() => { throw new Error('nobody read this') }).put(0)`),
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining('nobody read this')]);
  const dropped = `const q = new ProcessingQueue(() => {}, { workers: 0 }), c = new AbortController();
    await q.put(0, { signal: c.signal }); c.abort(); await q.put(1); q.clear(); await q.put(2); await q.close({ cancel: true }); console.log('quiet')`;
  expect(await output(script(dropped))).toBe('quiet');
});
