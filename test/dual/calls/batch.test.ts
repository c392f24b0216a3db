import { expect, test, vi } from 'vitest';
import { dual, map } from 'waitwise';
import { collect, fakeClock, manual, range, settle, track } from '../../support/async-tools.js';
import { output, script } from '../../support/child.js';

const pairOf = (work) => dual({ sync: String, async: work.fn });

test('ordered and name have their effect on an async f.map', async () => {
  const work = manual();
  const results = collect(pairOf(work).map([0, 1], { ordered: false }));
  await settle();
  await work.finish(1);
  await work.finish(0);
  expect(await results).toEqual([1, 0]);
  await expect(pairOf(work).map([0], { name: 'mine', timeout: 1 })).rejects.toThrow('"mine"');
});

test('with settle, a failure stops no reduction, and counts only if there is no verdict', async () => {
  const work = manual();
  const [any, sum] = ['any', 'sum'].map((method) =>
    track(pairOf(work)[method]([0, 1], { settle: true })),
  );
  await settle();
  for (const index of [0, 2]) await work.fail(index, 'no');
  expect([any.state, sum.state]).toEqual(['pending', 'pending']);
  for (const index of [1, 3]) await work.finish(index);
  expect([any.value, sum.value]).toEqual([true, 'no']);
});

test.each(['drain', 'ordered', 'settle', 'readAhead', 'onProgress', 'rate', 'name'])(
  'a sync f.map refuses %s by name',
  (option) => {
    expect(() => dual(String).map([1], { sync: true, [option]: true })).toThrow(`got "${option}"`);
  },
);

test.each([undefined, 3])(
  'a sync any reads no more than an async one, with a concurrency of %s',
  async (concurrency) => {
    // On the real clock, a slow machine would pause the async batch, which then ends after fewer items.
    fakeClock();
    const isBig = dual(async (n) => n > 3);
    async function itemsReadBy(sync) {
      let count = 0;
      const items = { [Symbol.iterator]: () => ({ next: () => ({ value: count++ }) }) };
      return (await isBig.any(items, { sync, concurrency }), count);
    }
    expect(await itemsReadBy(true)).toBeLessThanOrEqual(await itemsReadBy(false));
  },
);

test("a plain function's first batch closes its source, though it is stopped before it is awaited", async () => {
  const [controller, close] = [new AbortController(), vi.fn(() => ({}))];
  const items = { [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: close }) };
  const mapped = dual((n) => Promise.resolve(n)).map(items, { signal: controller.signal });
  controller.abort('stop');
  await expect(mapped).rejects.toBe('stop');
  expect(close).toHaveBeenCalledOnce();
});

test('a source whose own sync call lets the batch end is closed', () => {
  const [echo, closed] = [dual(async (value) => value), vi.fn()];
  function* items() {
    try {
      for (const n of range(9)) yield echo.map([n + 1], { sync: true })[0];
    } finally {
      closed();
    }
  }
  expect([echo.any(items(), { sync: true }), closed.mock.calls.length]).toEqual([true, 1]);
});

test("a call that a user's item has given up on does not hold up drain", async () => {
  const f = pairOf(manual());
  const item = (n, { signal }) => f(n, { sync: false, signal, timeout: 1 }).catch(() => 'gave up');
  expect(await map([1], item, { drain: true })).toEqual(['gave up']);
});

test('after a timeout, drain keeps the process alive for a call on the runner', async () => {
  const code = `const { setTimeout } = dual.module('node:timers/promises', process.cwd() + '/main.js');
    await setTimeout(1);
    console.log(await setTimeout.map([300], { timeout: 50, drain: true }).catch((error) => error.code))`;
  expect(await output(script(code))).toBe('TIMEOUT');
});
