import { expect, test } from 'vitest';
import * as ww from 'waitwise';
import { collect, fakeClock, manual, settle, track } from '../../support/async-tools.js';

test('each call has its own priority', async () => {
  const [semaphore, order] = [new ww.PrioritySemaphore(0), []];
  const note = semaphore.wrap((n) => order.push(n), { priority: (n) => n });
  const calls = [3, 1, 2].map((n) => note(n));
  semaphore.capacity = 1;
  await Promise.all(calls);
  expect(order).toEqual([1, 2, 3]);
});

test('each call holds its own weight, and gives all of it back', async () => {
  const [semaphore, work] = [new ww.Semaphore(5), manual()];
  const load = semaphore.wrap(work.fn, { weight: (size) => size });
  for (const size of [3, 2, 4]) void load(size);
  await work.finish(0);
  expect([work.items(), semaphore.available]).toEqual([[3, 2], 3]);
  await work.finish(1);
  await work.finish(2);
  expect(semaphore.available).toBe(5);
});

test("a generator waits under its own call's signal", async () => {
  const mutex = new ww.Mutex();
  const pages = mutex.wrap(
    async function* ({ page }) {
      yield page;
    },
    { signal: ({ signal }) => signal },
  );
  const [held, client] = [await mutex.acquire(), new AbortController()];
  const reads = [{ signal: client.signal }, { page: 2 }].map((it) => track(collect(pages(it))));
  await settle();
  client.abort('gone');
  held.release();
  await reads[1].done;
  expect(reads.map(({ value }) => value)).toEqual(['gone', [2]]);
});

test("one key's flood is refused, and delays no other key", async () => {
  const [keyed, work] = [new ww.KeyedSemaphore(1, { maxWaiting: 1 }), manual()];
  const report = keyed.wrap(work.fn, { key: (tenant) => tenant });
  const calls = [...'aaab'].map((tenant) => track(report(tenant)));
  await settle();
  expect([work.items(), calls[2].value.code, keyed.waiting]).toEqual([['a', 'b'], 'QUEUE_FULL', 1]);
  for (const n of [0, 1, 2]) await work.finish(n);
  expect(keyed.size).toBe(0);
});

test('a keyed wrap needs a key that it can compare', async () => {
  const { wrap } = new ww.KeyedRateLimiter(1);
  expect(() => wrap(() => {})).toThrow('key must be a function, got undefined');
  await expect(wrap(() => {}, { key: async () => 'a' })()).rejects.toThrow(
    'what key returns must be the key itself, got a promise',
  );
});

test('a number is starts a second', async () => {
  const clock = fakeClock();
  const limiter = new ww.RateLimiter(2);
  const starts = Promise.all([1, 2, 3].map(limiter.wrap(() => clock.now)));
  await clock.runAllAsync();
  expect(await starts).toEqual([0, 0, 1000]);
});

test("a shared semaphore's bound goes with its handle", async () => {
  const twin = ww.SharedSemaphore.from(new ww.SharedSemaphore(0, { maxWaiting: 0 }).handle);
  await expect(twin.acquire()).rejects.toThrow(ww.QueueFullError);
});
