// Where a holder is, as a probe reads it afterwards.
import { EventEmitter, once } from 'node:events';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import * as ww from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { stackReader } from '../../src/debug/stacks/probe.js';
import { collectGarbage, range, settle } from '../support/async-tools.js';
import { logRecords, output, run, script } from '../support/child.js';
import { debugging } from '../support/observe.js';

const never = () => new Promise(() => {});
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function inner(awaited = never()) {
  await null;
  await awaited;
}

/** Makes so many promises under `limit` that it may take no more stacks beforehand. */
const useUpAllowance = (limit) => limit.run(() => void range(6000).map(() => Promise.resolve()));

const holder = () => snapshot().primitives.flatMap(({ holders }) => holders)[0];
const functionsOf = ({ suspendedAt }) =>
  suspendedAt.map((frames) => frames.flatMap((frame) => frame.function ?? []).join(' < '));

describe('under load, with no stack taken beforehand', () => {
  const shared = never();
  shared.catch(() => {});

  test.each(
    Object.entries({
      'a call': () => inner(),
      'then and finally': () => inner().then(String).finally(String),
      'a returned promise': async () => inner(),
      all: () => Promise.all([1, inner()]),
      race: () => Promise.race([inner(), never()]),
      any: () => Promise.any([inner()]),
      allSettled: () => Promise.allSettled([inner()]),
      // oxlint-disable-next-line no-thenable
      'a thenable': () => ({ then: (resolve, reject) => inner().then(resolve, reject) }),
      'a promise with other handlers': () => inner(shared),
      'a promise that has just got a handler': (own = never()) => (own.catch(String), awaitIt(own)),
      'a nested limit': () => new ww.Mutex().run(inner),
    }),
  )('a holder is found through %s', async (_, start) => {
    debugging();
    const mutex = new ww.Mutex();
    await useUpAllowance(mutex);
    void mutex.run(async function outer() {
      await null;
      await start();
    });
    await settle();
    expect(functionsOf(holder())).toEqual([expect.stringMatching(/^(inner|awaitIt) < .*outer/)]);
  });

  async function awaitIt(promise) {
    await promise;
  }

  test('a loop of calls and awaits takes one stack, for its own call', async () => {
    debugging();
    const mutex = new ww.Mutex();
    await useUpAllowance(mutex);
    const step = async () => await Promise.resolve();
    const taken = vi.spyOn(Error, 'captureStackTrace');
    onTestFinished(() => taken.mockRestore());
    await mutex.run(async () => {
      for (const n of range(100)) {
        await step();
        await n;
      }
    });
    expect(taken).toHaveBeenCalledOnce();
  });

  test('a function that is on the chain twice is one place', async () => {
    debugging();
    async function transaction(work) {
      await (work ? null : never());
      await work();
    }
    const audit = async () => await transaction();
    void new ww.Mutex().run(() => transaction(audit));
    await settle();
    expect(functionsOf(holder())).toEqual(['never < transaction < audit']);
  });

  test("a stream is named, and another primitive's allowance is untouched", async () => {
    debugging();
    const [busy, quiet] = ['busy', 'quiet'].map((name) => new ww.Mutex({ name }));
    await useUpAllowance(busy);
    void busy.run(async () => await text(new PassThrough()));
    void quiet.run(() => once(new EventEmitter(), 'never'));
    await settle();
    expect(snapshot().primitives.map(({ holders }) => holders[0].waitsFor)).toEqual([
      ['a stream'],
      ['an event of an emitter'],
    ]);
  });

  test('the allowance comes back', async () => {
    const { clock } = debugging({ stallAfter: 5000 });
    const mutex = new ww.Mutex();
    await useUpAllowance(mutex);
    await clock.tickAsync(1000);
    void mutex.run(never);
    expect(functionsOf(holder())).toEqual(['never']);
  });
});

test.each(
  Object.entries({
    'a merge': (inner) =>
      ww
        .merge([
          (async function* () {
            yield await inner();
          })(),
        ])
        [Symbol.asyncIterator]()
        .next(),
    'a queue': (inner) => new ww.ProcessingQueue(inner).add(),
    'a queue with a line': (inner, queue = new ww.ProcessingQueue((fn) => fn())) =>
      Promise.all([queue.add(() => sleep(1)), queue.add(inner)]),
    'a task': (inner) => ww.createTask(inner),
    'a group': (inner) => ww.taskGroup(({ spawn }) => void spawn(inner)),
  }),
)('what our own code awaits is no I/O, so a cycle through %s is a deadlock', async (_, via) => {
  const { clock, kinds } = debugging();
  const mutex = new ww.Mutex();
  void mutex.run(async () => (await sleep(1), await via(() => mutex.acquire())));
  await clock.tickAsync(500);
  expect(kinds()).toContain('deadlock');
});

test('a promise that a holder has awaited is let go with the holder', async () => {
  debugging();
  let reference;
  const pending = await new ww.Mutex().run(async () => {
    const loser = never();
    reference = new WeakRef(loser);
    return [loser.then(String)];
  });
  await collectGarbage(() => reference.deref() === undefined);
  expect(pending).toHaveLength(1);
});

test("a cached promise keeps nothing of its call's stack alive", async () => {
  debugging();
  const [mutex, cache] = [new ww.Mutex(), []];
  class Request {
    load() {
      return mutex.run(() => cache[cache.push(inner(1)) - 1]);
    }
    spawn() {
      return ww.createTask(() => cache[cache.push(inner(1)) - 1]).then(String);
    }
  }
  const references = ['load', 'load', 'spawn'].map((method) => {
    const request = new Request();
    void request[method]();
    return new WeakRef(request);
  });
  await collectGarbage(() => references.every((reference) => reference.deref() === undefined));
  expect(cache).toHaveLength(3);
});

test('a flood of timeouts probes a holder a few times a second, and few of its branches', async () => {
  const { clock } = debugging({ stallAfter: 60_000 });
  const mutex = new ww.Mutex();
  void mutex.run(() => Promise.all(range(1000).map(() => inner())));
  await settle();
  const probes = vi.spyOn(stackReader, 'read');
  onTestFinished(() => probes.mockRestore());
  const errors = range(200).map((n) => mutex.acquire({ timeout: n + 1 }).catch((error) => error));
  clock.tick(200);
  expect(probes.mock.calls.map(([promises]) => promises.length <= 101)).toEqual([true]);
  for (const { lines } of await Promise.all(errors)) expect(lines.holderNow).toMatch(/ inner/);
});

describe('in a process', () => {
  const env = { WAITWISE_DEBUG: '1', WAITWISE_STALL_AFTER: '200' };
  const PRELUDE = `import { enableDebug, snapshot, toText } from 'waitwise/debug';
    async function stuck(promise = new Promise(() => {})) { await promise; }`;

  test('a probe handles no rejection', async () => {
    const { code, stderr } = await run(
      script(`${PRELUDE} let reject;
        new Mutex().run(() => void stuck(new Promise((_, fail) => (reject = fail))) ?? stuck());
        snapshot(); reject(new Error('still unhandled'))`),
      { env },
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining('still unhandled')]);
  });

  test('a blocked thread says where its holders are', async () => {
    const { stderr } = await run(
      // The clock stops between the calls. A holder that is much older than its waiter is first reported as slow.
      script(`${PRELUDE} const db = new Mutex({ name: 'db' }), time = performance.now();
        performance.now = () => time; db.run(stuck); db.run(stuck); delete performance.now;
        try { new SharedEvent().wait({ sync: true, timeout: 1500, expected: true }); } finally { process.kill(process.pid, 'SIGKILL'); }`),
      { env },
    );
    expect(logRecords(stderr)[0].msg).toMatch(/^Mutex "db" has not moved.* is at \S+ stuck/);
  });

  test('without async stacks, a report says so', async () => {
    const program = script(`${PRELUDE} const db = new Mutex(); db.run(stuck); db.run(stuck)`);
    const { stderr } = await run(['--no-async-stack-traces', ...program], { env });
    expect(logRecords(stderr)[0].msg).toMatch(/began at .*this runtime gives no async stacks/);
  });

  test.each(['before', 'after'])(
    'an AsyncLocalStorage that began %s debugging keeps its store, and a timer is named',
    async (when) => {
      const code = `${PRELUDE} import { AsyncLocalStorage } from 'node:async_hooks';
        import { setTimeout as sleep } from 'node:timers/promises';
        const store = new AsyncLocalStorage();
        ${when === 'before' ? 'store.enterWith(0);' : ''}
        const stop = enableDebug({ logger: false });
        new Mutex().run(() => sleep(60_000));
        new Mutex().run(() => new AsyncEvent().wait({ timeout: 60_000 }));
        const seen = await store.run(1, async () => {
          await sleep(1);
          const waits = snapshot().primitives.flatMap(({ holders }) => holders[0]?.waitsFor ?? []);
          await sleep(1);
          stop();
          await sleep(1);
          return [store.getStore(), waits];
        });
        console.log(JSON.stringify(seen)); process.exit()`;
      expect(JSON.parse(await output(script(code)))).toEqual([1, ['a timer of 60.0 s']]);
    },
  );
});
