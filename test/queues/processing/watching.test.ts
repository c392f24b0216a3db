import { describe, expect, test } from 'vitest';
import {
  ClosedError,
  FunctionQueue,
  PriorityProcessingQueue,
  ProcessingQueue,
  SmartProcessingQueue,
} from 'waitwise';
import {
  fakeClock,
  manual,
  named,
  range,
  settle,
  track,
  warnings,
} from '../../support/async-tools.js';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

describe.each(named([ProcessingQueue, PriorityProcessingQueue, SmartProcessingQueue]))(
  '%s',
  (_, Class) => {
    test.each([{}, { semaphore: 9 }, { groups: { by: () => 1 } }])(
      'until sees every state, however brief, with %j',
      async (options) => {
        const queue = new Class(() => {}, { ...options, workers: 0 });
        range(3).forEach((n) => queue.add(n));
        const states = [
          [2, 1],
          [2, 0],
          [1, 1],
          [1, 0],
          [0, 1],
          [0, 0],
        ];
        const waits = states.map((state) =>
          track(queue.until(({ size, running }) => size === state[0] && running === state[1])),
        );
        queue.workers = 1;
        await queue.join().then(settle);
        expect(waits.map(({ state }) => state)).toEqual(states.map(() => 'fulfilled'));
      },
    );

    test('a listener hears of each job and state, and one that throws harms nothing', async () => {
      const [clock, warned, heard] = [fakeClock(), warnings(), []];
      const queue = new Class((item) => (item === 'bad' ? Promise.reject('no') : 'fine'), {
        retry: { attempts: 2, delay: 1 },
      });
      const stopThrowing = queue.subscribe(({ type }) => type === 'completed' && JSON.parse('{'));
      const stop = queue.subscribe((event) => heard.push(Object.values(event).join(' ')));
      expect(await queue.add('good')).toBe('fine');
      track(queue.add('bad'));
      await clock.runAllAsync();
      queue.pause();
      track(queue.add('dropped', { timeout: 1 }));
      await clock.runAllAsync();
      stop();
      stopThrowing();
      queue.resume();
      await settle();
      expect(heard.join(', ')).toMatch(
        /^added good, started good 1, completed good fine, idle, added bad, started bad 1, retrying bad no, empty, started bad 2, failed bad no, idle, paused, added dropped, cancelled dropped TimeoutError.*, empty, idle$/,
      );
      expect(warned()).toEqual([expect.stringContaining(`a listener of ${Class.name} threw`)]);
    });

    test("a job's own jobTimeout leaves out its wait, and the job is listed until its function ends", async () => {
      const [clock, work] = [fakeClock(), manual()];
      const queue = new Class(work.fn, { jobTimeout: 10 });
      const [, second] = [Infinity, 20].map((jobTimeout, n) => track(queue.add(n, { jobTimeout })));
      await clock.tickAsync(100);
      await work.finish(0);
      await clock.tickAsync(19);
      expect(queue.runningJobs).toEqual([{ item: 1, attempt: 1, isAborted: false }]);
      await clock.tickAsync(1);
      expect([second.value.code, queue.runningJobs]).toEqual([
        'TIMEOUT',
        [{ item: 1, attempt: 1, isAborted: true }],
      ]);
      await work.finish(1);
      expect(queue.runningJobs).toEqual([]);
      await expect(queue.add(2, { jobTimeout: -1 })).rejects.toThrow('jobTimeout must be');
    });
  },
);

test('a listener can pause the queue before its next job', async () => {
  const queue = new ProcessingQueue(() => Promise.reject());
  queue.subscribe(({ type }) => type === 'failed' && queue.pause());
  range(3).forEach(() => track(queue.add()));
  await settle();
  expect(queue.stats()).toMatchObject({ failed: 1, waiting: 2 });
});

test.each([{ rate: 1 }, { rate: 1, semaphore: 1 }, { groups: { by: () => 1, rate: 1 } }])(
  'isRateLimited holds only while a rate holds a job, with %j',
  async (options) => {
    const clock = fakeClock();
    const queue = new ProcessingQueue(() => {}, options);
    const limited = track(queue.until(({ isRateLimited }) => isRateLimited));
    await queue.add().then(settle);
    expect(limited.state).toBe('pending');
    void queue.add();
    await limited.done;
    const cleared = queue.until(({ isRateLimited }) => !isRateLimited).then(() => clock.now);
    await clock.runAllAsync();
    expect(await cleared).toBe(1000);
  },
);

test('until ends with a timed pause, a condition that throws, and a queue that has closed', async () => {
  const clock = fakeClock();
  const queue = new ProcessingQueue(() => sleep(5));
  queue.pauseFor(50);
  const waits = [
    ({ isPaused }) => !isPaused,
    ({ running }) => running > 0 && JSON.parse('{'),
    () => false,
    async () => true,
  ].map((condition) => track(queue.until(condition)));
  await clock.tickAsync(50);
  expect(waits[0].state).toBe('fulfilled');
  await Promise.all([queue.add(), queue.close(), clock.runAllAsync()]);
  expect(waits.slice(1).map(({ value }) => value.constructor)).toEqual([
    SyntaxError,
    ClosedError,
    TypeError,
  ]);
});

test.each([{}, { semaphore: 9 }, { groups: { by: () => 1 } }, { maxSize: 2 }])(
  'setPriority moves the waiting jobs of an item, with %j',
  async (options) => {
    const order = [];
    const queue = new PriorityProcessingQueue((item) => order.push(item), {
      ...options,
      workers: 0,
    });
    for (const item of 'abc') void queue.put(item, { priority: 5 });
    expect([
      queue.setPriority('c', 1),
      queue.setPriority('a', 9),
      queue.setPriority('x', 1),
    ]).toEqual([true, true, false]);
    void queue.put('d', { priority: 5 });
    queue.setPriority('d', 7);
    queue.workers = 1;
    await queue.join();
    expect([order.join(''), queue.setPriority('a', 1)]).toEqual([
      options.maxSize ? 'bcda' : 'cbda',
      false,
    ]);
  },
);

test('a FunctionQueue refuses what is no function', async () => {
  await expect(new FunctionQueue({ retry: 9 }).add(Promise.resolve())).rejects.toThrow(
    'must be a function',
  );
});

test('a wait that begins or ends asks no other condition', async () => {
  const queue = new ProcessingQueue(() => {});
  const controller = new AbortController();
  let asked = 0;
  const waits = Array.from({ length: 100 }, () =>
    queue.until(() => ++asked < 0, { signal: controller.signal }),
  );
  controller.abort();
  await Promise.allSettled(waits);
  expect(asked).toBe(100);
});
