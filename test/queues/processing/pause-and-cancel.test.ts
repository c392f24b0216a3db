// Narrow moments around a pause or a cancellation, which the models do not reach.
import { expect, onTestFinished, test } from 'vitest';
import { PriorityProcessingQueue, ProcessingQueue, SmartProcessingQueue } from 'waitwise';
import { fakeClock, manual, range, settle, track } from '../../support/async-tools.js';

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
