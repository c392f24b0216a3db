import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Semaphore } from 'waitwise';
import { asyncStacks, trackAwaits } from 'waitwise/debug';
import { currentAwaitTracker } from '../../src/debug/hangs/reading/await-tracker.js';
import { root, run } from '../support/child.js';
import { marked } from '../support/hangs.js';

const never = () => new Promise(() => {});
const turn = () => new Promise((resolve) => setImmediate(resolve));

/** The stacks that begin in a function of this name, as their counts and functions. */
async function stacksAt(name) {
  const { stacks } = await asyncStacks();
  return stacks
    .filter(({ frames }) => frames[0].function === name)
    .map(({ count, frames }) => `${count} ${frames.map((frame) => frame.function).join(' < ')}`);
}

test('it finds suspended functions with nothing set up, as plain JSON', async () => {
  const wakers = [];
  async function priceCart() {
    await new Promise((resolve) => wakers.push(resolve));
  }
  async function passOn() {
    return priceCart();
  }
  async function postOrder() {
    await passOn().then(String);
  }
  const orders = Promise.all([postOrder(), postOrder(), postOrder()]);
  await turn();
  const report = await asyncStacks();
  expect(JSON.parse(JSON.stringify(report))).toStrictEqual(report);
  expect(report.message).toMatch(/3 × +\S*async-stacks.test.ts:\d+ priceCart < \S+ postOrder/);
  expect([await stacksAt('priceCart'), await stacksAt('postOrder')]).toEqual([
    ['3 priceCart < postOrder'],
    [],
  ]);
  wakers.forEach((wake) => wake());
  await orders;
  expect(await stacksAt('priceCart')).toEqual([]);
});

test('a line that is too long to read whole is counted from a sample', async () => {
  const semaphore = new Semaphore(0, { name: 'long' });
  async function crowd() {
    await semaphore.run(() => {});
  }
  const calls = Promise.all(Array.from({ length: 12_345 }, crowd));
  const { stacks } = await asyncStacks();
  semaphore.capacity = Infinity;
  await calls;
  expect(stacks.filter(({ waitsFor }) => waitsFor === 'Semaphore "long"')).toMatchObject([
    { count: 12_345, isExact: false },
  ]);
});

test('it leaves a rejection unhandled', async () => {
  const code = `import { asyncStacks } from 'waitwise/debug';
    let fail; (async () => await new Promise((_, reject) => (fail = reject)))();
    await asyncStacks(); fail(new Error('still unhandled'));`;
  expect(await run(['--input-type=module', '-e', code])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('still unhandled'),
  });
});

describe('with trackAwaits', () => {
  const track = () => onTestFinished(trackAwaits());

  test('a function whose promise nothing can settle is kept, until the last user stops', async () => {
    async function lost() {
      await never();
    }
    const [stop, stopOther] = [trackAwaits(), trackAwaits()];
    void lost();
    stopOther();
    stopOther();
    gc();
    expect(await stacksAt('lost')).toEqual(['1 lost']);
    stop();
    expect(await stacksAt('lost')).toEqual([]);
  });

  test('each function that awaits a shared promise is found, the first too', async () => {
    track();
    const ready = never();
    async function first() {
      await ready;
    }
    async function second() {
      await ready;
    }
    void [first(), ready.catch(() => {}), second(), second()];
    await turn();
    const { stacks } = await asyncStacks();
    const counts = ['first', 'second'].map(
      (name) => stacks.find(({ frames }) => frames[0].function === name)?.count,
    );
    expect(counts).toEqual([1, 2]);
  });

  test('awaiting what is no promise hides no function, however often', async () => {
    track();
    async function plain() {
      for (let n = 0; n < 20_000; n++) await n;
      await never();
    }
    const ready = plain();
    async function late() {
      await turn();
      await ready;
    }
    void [late(), late()];
    await turn();
    await turn();
    expect([await stacksAt('plain'), await stacksAt('late')]).toEqual([['1 plain'], ['2 late']]);
  });

  test('a function that awaits its own result through another is found', async () => {
    track();
    async function query() {
      await ready;
    }
    async function init() {
      await undefined;
      await query();
    }
    const ready = init();
    ready.catch(() => {});
    await turn();
    expect(await stacksAt('query')).toEqual(['1 query < init']);
  });

  test('a call is counted once, however many promises lie between it and what it waits for', async () => {
    track();
    const passOn = async () => never().then(String);
    async function waiting() {
      await passOn();
    }
    void [waiting(), waiting(), waiting()];
    await turn();
    expect(await stacksAt('waiting')).toEqual(['3 waiting']);
  });

  test('a timer that sets the next keeps no earlier one alive', async () => {
    track();
    const timers = [];
    const last = await new Promise((resolve) => {
      (function tick() {
        if (timers.length === 5) resolve(setTimeout(() => {}, 1e6));
        else timers.push(new WeakRef(setTimeout(tick)));
      })();
    });
    await turn();
    gc();
    clearTimeout(last);
    expect(timers[1].deref()).toBeUndefined();
  });

  test('the losing branches of races do not pile up', async () => {
    track();
    for (let n = 0; n < 6000; n++) await Promise.race([never(), n]);
    expect(currentAwaitTracker().read().length).toBeGreaterThan(6000);
    await vi.waitFor(() => expect(currentAwaitTracker().read().length).toBeLessThan(100), {
      timeout: 20_000,
      interval: 250,
    });
  });
});

describe('a semaphore knows its running functions', () => {
  test('and keeps none that has ended, beside one that runs on', async () => {
    const semaphore = new Semaphore(2);
    void semaphore.run(never);
    const ended = [];
    for (const call of [(fn) => semaphore.run(fn), (fn) => semaphore.wrap(fn)()]) {
      await call(((fn) => (ended.push(new WeakRef(fn)), fn))(async () => {}));
    }
    await turn();
    gc();
    expect([ended.map((one) => one.deref()), semaphore.available]).toEqual([
      [undefined, undefined],
      1,
    ]);
  });

  test('and gives every permit back after a burst of more calls than it keeps slots for', async () => {
    const semaphore = new Semaphore(3000);
    const heavy = semaphore.wrap(async (n) => (n % 2 ? Promise.reject(n) : n), { weight: 2 });
    for (const _ of [1, 2]) {
      const calls = Array.from({ length: 600 }, (_item, n) => [
        heavy(n),
        semaphore.run(async () => n, { weight: 3 }),
      ]);
      expect(semaphore.available).toBe(0);
      const results = await Promise.allSettled(calls.flat());
      expect(results.map(({ value, reason }) => value ?? reason)).toEqual(
        calls.flatMap((_pair, n) => [n, n]),
      );
      expect(semaphore.available).toBe(3000);
    }
  });
});

describe('a test that times out shows where it waits', () => {
  const folder = 'test/fixtures/hangs/timeouts';

  test('with waitwise/vitest, and shows nothing that an earlier test has left', async () => {
    const { stdout } = await run([
      'node_modules/vitest/vitest.mjs',
      'run',
      '--root',
      folder,
      '--reporter=json',
    ]);
    const [first, second, third] = JSON.parse(stdout).testResults[0].assertionResults.map(
      ({ failureMessages }) => failureMessages.join(),
    );
    const at = (mark) => marked(`${folder}/orders.vitest.js`, mark);
    expect(first).toMatch(
      new RegExp(
        `timed out.*1 async stack at the timeout.*1 × +\\S*${at('first')} loadOrder < `,
        's',
      ),
    );
    expect(second).toMatch(
      new RegExp(`1 async stack at the timeout.*1 × +\\S*${at('second')}\\b`, 's'),
    );
    expect(third).not.toContain('waitwise:');
  });

  test('with the recipe for node:test', async () => {
    const [, recipe] = /### node:test\n.*?```js\n(.*?)```/s.exec(
      readFileSync(`${root}/docs/hangs.md`, 'utf8'),
    );
    const file = `${root}/.cache/recipe.test.mjs`;
    const tests = `import { test } from 'node:test';
      const alive = setInterval(() => {}, 1000);
      async function loadOrder() { await new Promise(() => {}); }
      test('hangs', { timeout: 50 }, async () => { await loadOrder(); });
      test('passes', () => clearInterval(alive));`;
    mkdirSync(`${root}/.cache`, { recursive: true });
    writeFileSync(file, `${recipe}\n${tests}`);
    const { code, stdout } = await run(['--test', file]);
    expect([code, stdout.match(/1 × +\S+ loadOrder < /g)?.length]).toEqual([1, 1]);
  });
});
