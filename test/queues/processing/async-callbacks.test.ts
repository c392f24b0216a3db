import { describe, expect, test, vi } from 'vitest';
import { CancelledError, ProcessingQueue, SmartProcessingQueue, TimeoutError } from 'waitwise';
import { deferred, fakeClock, manual, settle, track } from '../../support/async-tools.js';

describe('a retry policy that returns promises', () => {
  const failing = () => vi.fn(() => Promise.reject(new Error('declined')));

  test('is awaited, and join waits for its verdict', async () => {
    const [clock, fn] = [fakeClock(), failing()];
    const retry = { attempts: 5, when: async (_, attempt) => attempt < 2, delay: async () => 70 };
    const queue = new ProcessingQueue(fn, { retry });
    const [job, joined] = [track(queue.add()), track(queue.join())];
    await clock.tickAsync(69);
    expect([fn.mock.calls.length, joined.state]).toEqual([1, 'pending']);
    await clock.tickAsync(1);
    expect([fn.mock.calls.length, job.value.message, joined.state]).toEqual([
      2,
      'declined',
      'fulfilled',
    ]);
  });

  test('may reject, or find its job cancelled', async () => {
    const [when, fn] = [manual(), failing()];
    const queue = new ProcessingQueue(fn, { retry: { attempts: 5, when: when.fn, delay: 0 } });
    const [first, second] = [track(queue.add()), track(queue.add())];
    await settle();
    await when.fail(0, 'policy');
    queue.clear();
    await when.finish(1, true);
    expect(first.value.errors).toEqual(['policy', new Error('declined')]);
    expect([second.value instanceof CancelledError, queue.size, fn.mock.calls.length]).toEqual([
      true,
      0,
      2,
    ]);
  });
});

describe("a smart queue's key that returns a promise", () => {
  test('is awaited, and close finishes the calls that it has taken', async () => {
    const fn = vi.fn(async (text) => (await settle(), text));
    const queue = new SmartProcessingQueue(fn, { key: async (text) => text.toLowerCase() });
    const calls = track(
      Promise.all([queue.add('a'), queue.put('A').then(({ result }) => result), queue.add('b')]),
    );
    await queue.close();
    await settle();
    expect([calls.value, fn.mock.calls.length]).toEqual([['a', 'a', 'b'], 2]);
  });

  test('may fail, time out or be cleared, and then makes no job', async () => {
    const [clock, key, fn] = [fakeClock(), deferred(), vi.fn()];
    const queue = new SmartProcessingQueue(fn, { key: (item) => item });
    const calls = [
      queue.add(Promise.reject('no')),
      queue.add(key.promise, { timeout: 5 }),
      queue.put(key.promise),
    ].map(track);
    await clock.tickAsync(5);
    queue.clear();
    key.resolve(1);
    await settle();
    await queue.join();
    expect(calls.map(({ value }) => value)).toEqual([
      'no',
      expect.any(TimeoutError),
      expect.any(CancelledError),
    ]);
    expect(fn).not.toHaveBeenCalled();
  });
});

test("jobTimeout frees a smart queue's key from a job that hangs", async () => {
  const [clock, work] = [fakeClock(), manual()];
  const queue = new SmartProcessingQueue(work.fn, { workers: 2, jobTimeout: 100 });
  const hung = track(queue.add('key'));
  await clock.tickAsync(100);
  const fresh = queue.add('key');
  await work.finish(1, 'fresh');
  expect([hung.state, await fresh]).toEqual(['rejected', 'fresh']);
});
