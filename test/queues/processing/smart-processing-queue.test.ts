import { expect, test, vi } from 'vitest';
import { SmartProcessingQueue } from 'waitwise';
import { fakeClock, manual, settle, track } from '../../support/async-tools.js';

test('equal items share a job, queued or running, even in a full queue', async () => {
  const work = manual();
  const queue = new SmartProcessingQueue(work.fn, { maxSize: 1 });
  const jobs = [
    queue.add({ a: 1, b: 2 }),
    queue.add([1]),
    queue.add({ b: 2, a: 1 }),
    queue.add([1]),
    (await queue.put([1])).result,
  ];
  await work.finish(0, 'first');
  await work.finish(1, 'second');
  expect(await Promise.all(jobs)).toEqual(['first', 'second', 'first', 'second', 'second']);
});

test('a settled job is forgotten, whether it failed or not', async () => {
  const fn = vi
    .fn()
    .mockRejectedValueOnce('no')
    .mockResolvedValueOnce('yes')
    .mockResolvedValueOnce('again');
  const queue = new SmartProcessingQueue(fn);
  expect(
    await queue
      .add('key')
      .catch(() => queue.add('key'))
      .then(() => queue.add('key')),
  ).toBe('again');
});

test('an item that changes after it was added keeps its own job and value', async () => {
  const queue = new SmartProcessingQueue(async (item) => (await settle(), item.id));
  const item = { id: 1 };
  const first = queue.add(item);
  item.id = 2;
  expect(await Promise.all([first, queue.add(item), queue.add({ id: 1 })])).toEqual([1, 2, 1]);
});

test('key overrides the default, and the item is then passed as it is', async () => {
  const queue = new SmartProcessingQueue(async (item) => item, {
    key: ({ host, port }) => [host, port],
  });
  const item = { host: 'a', port: 1, note: 'first' };
  const results = await Promise.all([queue.add(item), queue.add({ ...item, note: 'second' })]);
  expect(results.every((result) => result === item)).toBe(true);
  await expect(queue.add(null)).rejects.toThrow(TypeError);
  expect(() => new SmartProcessingQueue(() => {}, { key: 'id' })).toThrow('key must be a function');
  expect(() => new SmartProcessingQueue(() => {}, { maxWait: -1 })).toThrow('maxWait must');
});

test("a call after the last caller's abort gets a job of its own", async () => {
  const work = manual();
  const queue = new SmartProcessingQueue(work.fn, { workers: 2 });
  const controller = new AbortController();
  track(queue.add('key', { signal: controller.signal }));
  controller.abort();
  const again = [queue.add('key')];
  await work.finish(0, 'stale');
  again.push(queue.add('key'));
  await work.finish(1, 'fresh');
  expect(await Promise.all(again)).toEqual(['fresh', 'fresh']);
});

test.each([
  [99, ['popular', 'lonely']],
  [100, ['lonely', 'popular']],
])('maxWait of 100 after %i ms gives %j', async (ms, expected) => {
  const clock = fakeClock();
  clock.tick(1000);
  const order = [];
  const queue = new SmartProcessingQueue((item) => order.push(item), { workers: 0, maxWait: 100 });
  void queue.add('lonely');
  clock.tick(ms);
  void queue.add('popular');
  void queue.add('popular');
  queue.workers = 1;
  await queue.join();
  expect(order).toEqual(expected);
});

test('a change of demand reorders jobs that wait for the rate', async () => {
  const clock = fakeClock();
  const order = [];
  const queue = new SmartProcessingQueue((item) => order.push(item), { rate: 1 });
  for (const item of 'abc') void queue.add(item);
  await settle();
  void queue.add('c');
  await clock.tickAsync(1000);
  for (const timeout of [undefined, 10]) track(queue.add('d', { timeout }));
  await clock.runAllAsync();
  expect(order).toEqual(['a', 'c', 'b', 'd']);
});

test('one put may give up while another still waits for room for their job', async () => {
  const queue = new SmartProcessingQueue((item) => item, { workers: 0, maxSize: 1 });
  void queue.add('filler');
  const controller = new AbortController();
  const [leaver, stayer] = [queue.put('key', { signal: controller.signal }), queue.put('key')];
  controller.abort('bye');
  await expect(leaver).rejects.toBe('bye');
  queue.workers = 1;
  expect(await (await stayer).result).toBe('key');
});
