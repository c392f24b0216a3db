// The rules for every waiting operation, as tests that any primitive can be put through.
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { TimeoutError, WaitwiseError } from 'waitwise';
import { enableDebug, snapshot } from 'waitwise/debug';
import { fakeClock, range, settle, track } from './async-tools.js';
import { testLimitRules } from './limit-rules.js';

/**
 * `make(options)` gives a primitive that makes everyone wait:
 *   wait(options)     one waiting operation
 *   open()            lets waiters through, one at a time where that is possible
 *   waiting()         how many wait, if it can tell
 *   run(fn, options)  for those that run a function
 *   isUntouched()     whether all that it had to give is still there
 * With `remote`, the clock is real and the numbers are smaller. With `limits`, the rules of a limit hold too.
 */
export function testRules(
  title,
  make,
  { remote = false, runs = false, observedAs = true, limits = false, wraps = true } = {},
) {
  if (limits) testLimitRules(title, make, { remote, wraps });
  const many = remote ? 200 : 100_000;
  const setUp = async (options) => {
    const clock = remote ? undefined : fakeClock();
    const subject = await make(options, clock);
    return {
      clock,
      ...subject,
      wait: subject.wait ?? ((waitOptions) => subject.run(() => {}, waitOptions)),
    };
  };

  describe(`the rules hold for ${title}`, () => {
    test('an abort rejects with its reason, and takes nothing', async () => {
      const { wait, open, waiting, isUntouched } = await setUp();
      const controller = new AbortController();
      const aborted = track(wait({ signal: controller.signal }));
      await settle();
      expect(aborted.state).toBe('pending');
      controller.abort('enough');
      if (waiting) expect(waiting()).toBe(0);
      expect(await aborted.done).toMatchObject({ state: 'rejected', value: 'enough' });
      await open();
      if (isUntouched) expect(await isUntouched()).toBe(true);
      await wait();
    });

    test('a signal that has aborted rejects even if no wait is needed', async () => {
      const { wait, open, isUntouched } = await setUp();
      await open();
      await expect(wait({ signal: AbortSignal.abort('early') })).rejects.toBe('early');
      if (isUntouched) expect(await isUntouched()).toBe(true);
    });

    test('a timeout rejects with TimeoutError, which names the primitive, and takes nothing', async () => {
      const { clock, wait, open, waiting, isUntouched } = await setUp({ name: 'late' });
      const timed = track(wait({ timeout: 50 }));
      await clock?.tickAsync(49);
      expect(timed.state).toBe('pending');
      await clock?.tickAsync(1);
      const { value: error } = await timed.done;
      expect(error).toBeInstanceOf(TimeoutError);
      expect(error).toBeInstanceOf(WaitwiseError);
      expect(error).toMatchObject({ name: 'TimeoutError', code: 'TIMEOUT', primitive: 'late' });
      expect(error.message).toMatch(/^\w+ "late" timed out after 50 ms$/);
      if (waiting) expect(waiting()).toBe(0);
      await open();
      if (isUntouched) expect(await isUntouched()).toBe(true);
    });

    test('waiters go in order of arrival, and move up when one leaves', async () => {
      const { wait, open } = await setUp();
      const order = [];
      const leaver = new AbortController();
      const waits = range(6).map((i) =>
        wait(i % 3 === 0 ? { signal: leaver.signal } : undefined).then(
          () => order.push(i),
          () => {},
        ),
      );
      leaver.abort();
      await open();
      await Promise.all(waits);
      expect(order).toEqual([1, 2, 4, 5]);
    });

    test('any number of waits add one listener to their signal, and leave none', async () => {
      const { clock, wait, open } = await setUp();
      const { signal } = new AbortController();
      const waits = range(30).map(() => wait({ signal, timeout: 1e12 }));
      expect(getEventListeners(signal, 'abort')).toHaveLength(1);
      await open();
      await Promise.all(waits);
      expect(getEventListeners(signal, 'abort')).toHaveLength(0);
      if (clock) expect(clock.countTimers()).toBe(0);
    });

    test('one abort rejects all who share the signal, and leaves no timer', async () => {
      const { clock, wait } = await setUp();
      const controller = new AbortController();
      const waits = range(many / 10).map(() => wait({ signal: controller.signal }));
      controller.abort('all');
      expect((await Promise.allSettled(waits)).every(({ reason }) => reason === 'all')).toBe(true);
      expect(getEventListeners(controller.signal, 'abort')).toHaveLength(0);
      if (clock) expect(clock.countTimers()).toBe(0);
    });

    test.skipIf(remote)('a timeout past 2^31 ms is kept, and Infinity is none', async () => {
      const { clock, wait } = await setUp();
      const long = track(wait({ timeout: 2 ** 32 }));
      const endless = track(wait({ timeout: Infinity }));
      await clock.tickAsync(2 ** 32 - 1);
      expect(long.state).toBe('pending');
      await clock.tickAsync(1);
      expect([long.state, endless.state]).toEqual(['rejected', 'pending']);
    });

    test('bad arguments are named', async () => {
      const { wait } = await setUp();
      await expect(wait({ timeout: -1 })).rejects.toThrow(
        new RangeError('timeout must be milliseconds, 0 or more, got -1'),
      );
      await expect(wait({ timeout: NaN })).rejects.toThrow(RangeError);
      await expect(wait({ timeout: '5' })).rejects.toThrow(
        new TypeError('timeout must be milliseconds, 0 or more, got "5"'),
      );
      await expect(wait({ signal: {} })).rejects.toThrow(
        new TypeError('signal must be an AbortSignal, got an object'),
      );
      await expect(async () => make({ name: 7 })).rejects.toThrow(
        new TypeError('name must be a string, got 7'),
      );
      await expect(async () => make({ nmae: 'x' })).rejects.toThrow(
        /a key of options must be name.*, got "nmae"/,
      );
    });

    test.runIf(observedAs)('a wait shows in a snapshot, under its name', async () => {
      onTestFinished(enableDebug({ logger: false }));
      const { wait, open } = await setUp({ name: 'seen' });
      const waiters = () =>
        snapshot()
          .primitives.filter(({ name }) => name === 'seen')
          .flatMap((primitive) => primitive.waiters);
      const waited = wait();
      expect(waiters()[0].site).toMatch(/test[\\/].*\.ts:\d+:\d+$/);
      await open();
      await waited;
      expect(waiters()).toEqual([]);
    });

    if (!runs) return;

    test("a function runs in its caller's context", async () => {
      const { run, open } = await setUp();
      const storage = new AsyncLocalStorage();
      const seen = range(5).map((id) => storage.run(id, () => run(() => storage.getStore())));
      await storage.run('opener', open);
      expect(await Promise.all(seen)).toEqual(range(5));
      storage.disable();
    });

    test('a function may throw at once, reject, or return a thenable', async () => {
      const { run, open } = await setUp();
      const bodies = [
        () => {
          throw 'thrown';
        },
        () => Promise.reject('rejected'),
        // oxlint-disable-next-line no-thenable
        () => ({ then: (resolve) => (resolve('thenable'), resolve('twice')) }),
        () => 'plain',
      ];
      const expected = ['thrown', 'rejected', 'thenable', 'plain'];
      const outcomes = (results) => results.map(({ value, reason }) => value ?? reason);
      const queued = Promise.allSettled(bodies.map((body) => run(body)));
      await open();
      expect(outcomes(await queued)).toEqual(expected);
      expect((await queued).map(({ status }) => status)).toEqual([
        'rejected',
        'rejected',
        'fulfilled',
        'fulfilled',
      ]);
      const unqueued = [];
      for (const body of bodies) unqueued.push(...(await Promise.allSettled([run(body)])));
      expect(outcomes(unqueued)).toEqual(expected);
    });

    test('a long line of synchronous functions does not overflow the stack', async () => {
      const { run, open } = await setUp();
      const results = Promise.all(range(many).map((i) => run(() => i)));
      await open();
      expect((await results).every((value, i) => value === i)).toBe(true);
    });

    test('an abort in the same tick as the grant starts nothing, and loses nothing', async () => {
      const { run, open } = await setUp();
      const controller = new AbortController();
      const fn = vi.fn();
      const aborted = track(run(fn, { signal: controller.signal }));
      const next = run(() => 'next');
      const opening = open();
      controller.abort('just now');
      await opening;
      expect(await aborted.done).toMatchObject({ state: 'rejected', value: 'just now' });
      expect(await next).toBe('next');
      expect(fn).not.toHaveBeenCalled();
    });
  });
}

/** The rules' view of any semaphore, which must start with a capacity of 0. */
export function semaphoreSubject(semaphore) {
  return {
    run: (fn, options) => semaphore.run(fn, options),
    wrap: semaphore.wrap,
    open: () => void (semaphore.capacity = 1),
    waiting: () => semaphore.waiting,
    async isUntouched() {
      const permit = await semaphore.tryAcquire();
      permit?.release();
      return permit !== undefined;
    },
  };
}

/** The same through `acquire`, for a mutex. */
export async function mutexSubject(mutex) {
  const held = await mutex.acquire();
  const wait = (options) => mutex.acquire(options).then((permit) => permit.release());
  return { ...semaphoreSubject(mutex), wait, open: held.release };
}
