// Futures and overlapped sync calls, where they meet limits and caches.
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, expect, test } from 'vitest';
import { dual, Semaphore, TimeoutError } from 'waitwise';
import { inner, waitingForms } from '../../fixtures/forms.js';
import { range, settle, thrownBy } from '../../support/async-tools.js';
import { run, script } from '../../support/child.js';

afterAll(dual.shutdown);

const park = dual(async () => new Promise((resolve) => (globalThis.unpark = resolve)));
const unpark = dual(async () => globalThis.unpark('unparked'), { rate: { limit: 1, per: 100 } });

test('a permit that is granted to a future while the thread is blocked can be used', async () => {
  const semaphore = new Semaphore(1);
  const held = await semaphore.acquire();
  const futures = range(2).map((i) => waitingForms.source({ semaphore }).start(i));
  await settle();
  held.release();
  expect([futures.map((future) => future.result({ sync: true })), semaphore.available]).toEqual([
    [0, 1],
    1,
  ]);
});

test('a deadlock fails its own call at once, whatever other futures run or wait', async () => {
  const semaphore = new Semaphore(1);
  const f = waitingForms.source({ semaphore });
  const held = await semaphore.acquire();
  const [running, waiting] = [park.start(), f.start('bystander')];
  const keepBusy = dual(async () => void (globalThis.busy = setInterval(() => {}, 1000)));
  keepBusy.sync();
  expect(thrownBy(() => f.sync(1)).code).toBe('DEADLOCK');
  held.release();
  dual(async () => clearInterval(globalThis.busy)).sync();
  unpark.sync();
  expect([await waiting, await running]).toEqual(['bystander', 'unparked']);
});

test('a future that a later call will settle survives that call waiting for its rate', () => {
  const first = park.start();
  unpark.sync();
  const second = park.start();
  unpark.sync();
  expect([first, second].map((future) => future.result({ sync: true }))).toEqual([
    'unparked',
    'unparked',
  ]);
});

test("futures keep their callers' contexts", async () => {
  const storage = new AsyncLocalStorage();
  const f = dual(
    function* () {
      return storage.getStore() + (yield* inner.step('-')) + storage.getStore();
    },
    { semaphore: 1 },
  );
  expect(await Promise.all([...'abc'].map((id) => storage.run(id, f.start)))).toEqual([
    'a-a',
    'b-b',
    'c-c',
  ]);
  storage.disable();
});

test('overlapped sync calls with one key share one run', () => {
  const f = dual(async () => Math.random(), { cache: true });
  expect(new Set(f.map(['a', 'a', 'a'], { sync: true })).size).toBe(1);
});

test('an async call on the runner keeps its permit after a timeout, until it ends', async () => {
  const semaphore = new Semaphore(1);
  const f = waitingForms['worker thread']({ semaphore });
  await f(0);
  await expect(f({ ms: 300 }, { sync: false, timeout: 1 })).rejects.toThrow(TimeoutError);
  await settle();
  expect(semaphore.available).toBe(0);
  expect(await f('next', { sync: false, timeout: 60_000 })).toBe('next');
});

test("an unread future's error is reported before the process exits", async () => {
  const code = `globalThis.kept = dual(async () => { throw new Error('nobody read this') }).start()`;
  expect(await run(script(code))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nobody read this'),
  });
});
