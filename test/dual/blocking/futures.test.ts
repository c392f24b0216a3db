// Futures, limits, streams and instances, where they meet.
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, expect, test } from 'vitest';
import { dual, Semaphore, TimeoutError } from 'waitwise';
import { Local, Remote } from '../../fixtures/classes.js';
import { inner, waitingForms } from '../../fixtures/forms.js';
import { output, run, script } from '../../support/child.js';
import { range, settle, thrownBy, track } from '../../support/async-tools.js';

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

test('a function made in a callback, or under a taken id, is not guessed at', async () => {
  const code = `import * as f from './test/fixtures/out-of-order.js';
    console.log([f.double, f.scale(3), f.late.a].map((g) => { try { return g.sync(5) } catch (error) { return error.code } }).join())`;
  expect(await output(script(code))).toBe('10,FUNCTION_NOT_FOUND,FUNCTION_NOT_FOUND');
});

test.each([undefined, 'worker'])(
  "a limited stream's moves keep their order, with thread: %s",
  async (thread) => {
    const two = dual(
      async function* () {
        yield* [1, 2];
      },
      { thread, rate: { limit: 1, per: 5 } },
    );
    const [whole, cut] = [two(), two()];
    const steps = await Promise.all([
      ...range(4).map(() => whole.next()),
      cut.next(),
      cut.return(),
      cut.next(),
    ]);
    expect(steps.map(({ value }) => value ?? 'done')).toEqual([
      1,
      2,
      'done',
      'done',
      1,
      'done',
      'done',
    ]);
  },
);

test('a finally that throws after a timeout does not end the process', async () => {
  const code = `const slow = dual(async function* () { try { yield new Promise((resolve) => setTimeout(resolve, 50)) } finally { JSON.parse('{') } }, { timeout: 1 });
    await slow().next().catch((error) => console.log(error.code))`;
  expect(await run(script(code))).toMatchObject({
    code: 0,
    stdout: 'TIMEOUT\n',
    stderr: expect.stringContaining('SyntaxError'),
  });
});

test.each([true, false])(
  'the first failure in dual.all stops the other steps, with sync: %s',
  async (sync) => {
    const log = [];
    const sibling = dual(function* () {
      yield* inner.step({ ms: 50 });
      log.push(yield* inner.step('went on'));
    });
    const both = dual(function* () {
      yield* dual.all([sibling.step(), inner.step({ fail: 'oops' })]);
    });
    expect((await track((async () => both({ sync }))()).done).value.message).toBe('oops');
    await inner({ ms: 100 }, { sync });
    await settle();
    expect(log).toEqual([]);
  },
);

test('an instance is never silently emptied or given a second state', () => {
  const account = new Remote('a', { sync: true });
  expect(thrownBy(() => account.deposit(new Local('b')))).toMatchObject({
    code: 'NOT_CLONEABLE',
    message: expect.stringContaining('arguments[0] is a DualInstance'),
  });
  expect(() => (account.undeclared = 1)).toThrow(TypeError);
});

test('using runs the sync disposer, and await using the async one', async () => {
  const log = [];
  const Both = dual.class(
    class {
      [Symbol.dispose]() {
        log.push('sync');
      }
      async [Symbol.asyncDispose]() {
        log.push('async');
      }
    },
  );
  {
    await using _awaited = new Both();
    using _blocking = new Both();
  }
  expect(log).toEqual(['sync', 'async']);
});
