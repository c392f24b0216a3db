// Narrow moments that the models do not reach.
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  map,
  PriorityProcessingQueue,
  PriorityQueue,
  ProcessingQueue,
  Queue,
  SmartProcessingQueue,
} from 'waitwise';
import {
  collect,
  deferred,
  fakeClock,
  manual,
  range,
  settle,
  track,
} from '../../support/async-tools.js';

/** Collects unhandled rejections, instead of the test runner. */
function unhandled() {
  const [theirs, seen] = [process.listeners('unhandledRejection'), []];
  process.removeAllListeners('unhandledRejection').on('unhandledRejection', (e) => seen.push(e));
  onTestFinished(() => {
    process.removeAllListeners('unhandledRejection');
    for (const listener of theirs) process.on('unhandledRejection', listener);
  });
  return seen;
}

test('an unread put is an unhandled rejection only if its caller did not drop it', async () => {
  const seen = unhandled();
  const { fn, fail } = manual();
  const queue = new ProcessingQueue(fn, { workers: 4 });
  const [live, late, aborted] = range(3).map(() => new AbortController());
  await queue.put('no options');
  await queue.put('no signal', {});
  await queue.put('live', { signal: live.signal });
  await queue.put('late', { signal: late.signal });
  await queue.put('aborted', { signal: aborted.signal });
  await queue.put('cleared');
  aborted.abort('aborted');
  queue.clear();
  await fail(0, 'no options');
  await fail(1, 'no signal');
  // The same as the reason of a signal that has not aborted.
  await fail(2, undefined);
  const failed = fail(3, 'late');
  queueMicrotask(() => late.abort('after it had failed'));
  await failed;
  expect(seen).toEqual(['no options', 'no signal', undefined, 'late']);
});

test('a job that a pause sends back into line keeps its priority', async () => {
  const { fn, calls, finish, items } = manual();
  const queue = new PriorityProcessingQueue(fn);
  void queue.add('first').then(() => queue.pause());
  void queue.add('sent back', { priority: 5 });
  await finish(0);
  expect(calls.length).toBe(1);
  void queue.add('urgent', { priority: 1 });
  queue.resume();
  await settle();
  await finish(1);
  expect(items()).toEqual(['first', 'urgent', 'sent back']);
});

test('a job that a pause sends back into an empty line is still followed by later ones', async () => {
  const queue = new ProcessingQueue((item) => item);
  const first = queue.add('first').then(() => queue.pause());
  const second = queue.add('second');
  await first;
  const third = queue.add('third');
  queue.resume();
  expect(await Promise.all([second, third])).toEqual(['second', 'third']);
});

test('a timed pause that nobody waited for is over at its time', async () => {
  const clock = fakeClock();
  const queue = new ProcessingQueue(() => 'ran');
  queue.pauseFor(100);
  clock.tick(99);
  expect(queue.isPaused).toBe(true);
  clock.tick(1);
  expect([queue.isPaused, await queue.add(), clock.countTimers()]).toEqual([false, 'ran', 0]);
});

test('a job is cancelled once, though its abort listener cancels it again', async () => {
  const { fn, calls } = manual();
  const queue = new ProcessingQueue(fn, { workers: 2, abandon: true });
  const controller = new AbortController();
  const jobs = [track(queue.add('a')), track(queue.add('b', { signal: controller.signal }))];
  calls[0].context.signal.addEventListener('abort', () => controller.abort('by the listener'));
  await queue.close({ cancel: true });
  await jobs[1].done;
  expect([jobs[1].value, queue.stats().cancelled]).toEqual(['by the listener', 2]);
});

test('all waiting puts are accepted when a clear makes room, even past one that is aborting', async () => {
  const queue = new ProcessingQueue(() => {}, { workers: 0, maxSize: 1 });
  const controller = new AbortController();
  controller.signal.addEventListener('abort', () => queue.clear());
  track(queue.add('cleared'));
  const puts = [queue.put('aborted', { signal: controller.signal }), queue.put('kept')].map(track);
  controller.abort();
  await settle();
  expect([...puts.map(({ state }) => state), queue.size]).toEqual(['rejected', 'fulfilled', 1]);
});

test('losing its grant after it was cancelled does not fail a job twice', async () => {
  const [lease, caller] = [new AbortController(), new AbortController()];
  const semaphore = { run: async (start) => start({ signal: lease.signal }) };
  const { fn, finish } = manual();
  const queue = new ProcessingQueue(fn, { semaphore });
  const job = track(queue.add('a', { signal: caller.signal }));
  await settle();
  caller.abort('gave up');
  lease.abort('lost');
  await finish(0);
  expect([job.value, queue.stats()]).toMatchObject(['gave up', { cancelled: 1, failed: 0 }]);
});

test('a caller who joins a running job leaves the order of the others alone', async () => {
  const { fn, finish, items } = manual();
  const queue = new SmartProcessingQueue(fn);
  for (const item of 'abcca') void queue.add(item);
  for (const index of range(3)) await finish(index);
  expect(items()).toEqual(['a', 'c', 'b']);
});

test("an item queue's iterator is iterable, and tryGet and return give their values", async () => {
  const queue = new Queue();
  for (const item of 'abc') queue.tryPut(item);
  queue.close();
  expect(queue.tryGet()).toStrictEqual({ value: 'a' });
  expect(await collect(queue[Symbol.asyncIterator]())).toEqual(['b', 'c']);
  expect(await queue[Symbol.asyncIterator]().return()).toEqual({ done: true });
});

test('a priority queue shrugs off an unknown item, and a refresh that takes an item out', () => {
  const plain = new PriorityQueue();
  plain.tryPut('a');
  plain.refresh();
  expect([plain.setPriority('other', 1), plain.drain()]).toEqual([false, ['a']]);

  let isRefreshing = false;
  const priority = (item) => (
    isRefreshing && item === 3 && queue.drain(1),
    isRefreshing ? -item : item
  );
  const queue = new PriorityQueue({ priority });
  for (const item of [1, 2, 3]) queue.tryPut(item);
  isRefreshing = true;
  queue.refresh();
  expect(queue.drain()).toEqual([3, 2]);
});

test.each([
  ['an array', [1, 2], [2, 2]],
  ['a Set', new Set([1, 2]), [2, 2]],
  ['a Map', new Map([[1], [2]]), [2, 2]],
  [
    'an iterable with a size of its own',
    Object.assign([1, 2].values(), { size: 9, length: 9 }),
    [undefined, undefined, 2],
  ],
  ['an empty iterator', [].values(), []],
])('onProgress has the total of %s as soon as it can be known', async (_, source, totals) => {
  const seen = [];
  await map(source, () => {}, { concurrency: 1, onProgress: ({ total }) => seen.push(total) });
  expect(seen).toEqual(totals);
});

test('a stream that was left is done, cannot be awaited, and opens no source', async () => {
  const open = vi.fn(() => [1].values());
  const result = map({ [Symbol.iterator]: open }, (n) => n);
  const stream = result[Symbol.asyncIterator]();
  expect(await stream.return('last')).toEqual({ done: true, value: 'last' });
  expect(await stream.next()).toEqual({ done: true });
  await expect(result).rejects.toThrow('awaited or streamed once');
  await settle();
  expect(open).not.toHaveBeenCalled();
});

test('a mapping that has stopped pulls, starts and reports nothing more', async () => {
  const { fn, fail, finish, items } = manual();
  const [slow, onProgress] = [deferred(), vi.fn()];
  async function* source() {
    yield* 'ab';
    yield await slow.promise;
  }
  const result = track(map(source(), fn, { onProgress }));
  await settle();
  await fail(0, 'first');
  slow.resolve('c');
  await finish(1);
  expect([result.value, items(), onProgress.mock.calls]).toEqual(['first', ['a', 'b'], []]);

  const next = vi.fn(() => ({ value: 1 }));
  const endless = { [Symbol.iterator]: () => ({ next }) };
  await expect(map(endless, () => Promise.reject('no'), { concurrency: 1 })).rejects.toBe('no');
  await settle();
  expect(next).toHaveBeenCalledTimes(1);
});

test('a source that aborts its own mapping is still closed', async () => {
  const [controller, closed] = [new AbortController(), vi.fn()];
  function* source() {
    try {
      controller.abort('from inside');
      yield 1;
    } finally {
      closed();
    }
  }
  await expect(map(source(), closed, { signal: controller.signal })).rejects.toBe('from inside');
  await settle();
  expect(closed.mock.calls).toEqual([[]]);
});
