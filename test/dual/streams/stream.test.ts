import { dual, map } from 'waitwise';
import { afterAll, describe, expect, test } from 'vitest';
import { numbers, numbersOnWorker, takeLog } from '../../fixtures/classes.js';
import { collect, deferred, range, thrownBy } from '../../support/async-tools.js';
import { run, script } from '../../support/child.js';

afterAll(dual.shutdown);

const read = async (source, sync) => (sync ? [...source] : collect(source));

describe.each([
  ['a blocking loop', true, numbers],
  ['an async loop', false, numbers],
  ['an async loop on the runner', false, numbersOnWorker],
])('%s', (_, sync, source) => {
  const log = () => takeLog({ sync: sync || source === numbersOnWorker });

  test("is lazy, and a break runs the source's finally, also through filter", async () => {
    await log();
    const odd = dual.filter(
      source(100),
      dual(async (n) => n % 2 === 1),
    );
    expect(await log()).toEqual([]);
    if (sync) for (const _n of odd) break;
    else for await (const _n of odd) break;
    expect(await log()).toEqual(['made 0', 'made 1', 'finally']);
  });

  test('gets items, then the error, then the end', async () => {
    const iterator = source(1, { sync });
    expect(await iterator.next()).toEqual({ done: false, value: 0 });
    await expect(async () => iterator.next()).rejects.toThrow(new RangeError('too short'));
    expect(await iterator.next()).toEqual({ done: true, value: undefined });
  });

  test('sorts by a plain or dual key', async () => {
    expect(
      await read(source(4).sorted({ key: dual(async (n) => n % 2), reverse: true }), sync),
    ).toEqual([1, 3, 0, 2]);
    expect(
      await read(
        dual.sorted([10, 9, 1]).filter((n) => n > 1),
        sync,
      ),
    ).toEqual([9, 10]);
  });

  test('reads dual.iterable afresh each time', async () => {
    for (const iterable of [
      dual.iterable(async function* () {
        yield 1;
      }),
      dual.iterable(() => source(2).filter(Boolean)),
      dual.iterable({
        sync: () => [1],
        async: async function* () {
          yield 1;
        },
      }),
      dual.iterable(new Set([1])),
    ]) {
      expect([await read(iterable, sync), await read(iterable, sync)]).toEqual([[1], [1]]);
    }
  });
});

test('a blocking loop explains an async predicate, key or source', () => {
  for (const iterable of [
    dual.filter([1], async () => true),
    dual.sorted([1], { key: () => Promise.resolve() }),
  ]) {
    expect(thrownBy(() => [...iterable])).toMatchObject({
      code: 'SYNC_UNSUPPORTED',
      message: expect.stringContaining('must itself be dual'),
    });
  }
  expect(() => [...dual.iterable((async function* () {})())]).toThrow('lives on this thread');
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

describe.each([true, false])('with sync: %s', (sync) => {
  test.each([
    ['an array', [1, 2, 3]],
    ['a function', () => [1, 2, 3]],
    ['a pair', { sync: () => [1, 2, 3], async: () => [1, 2, 3] }],
  ])('dual.iterable applies its modifiers to each item of %s', async (_, source) => {
    const start = performance.now();
    expect(await read(dual.iterable(source, { rate: { limit: 1, per: 20 } }), sync)).toEqual([
      1, 2, 3,
    ]);
    expect(performance.now() - start).toBeGreaterThanOrEqual(59);
  });

  test('a sorted stream rejects at the next read after an abort', async () => {
    const controller = new AbortController();
    const sorted = dual(async function* () {
      yield* [2, 1];
    })({ sync: false, signal: controller.signal }).sorted();
    const iterator = sorted[sync ? Symbol.iterator : Symbol.asyncIterator]();
    await iterator.next();
    controller.abort(new Error('stop'));
    await expect(async () => iterator.next()).rejects.toThrow('stop');
  });
});

test('dual.iterable refuses the options that can have no effect', () => {
  expect(() => dual.iterable([], { cache: true })).toThrow('cache must be left out');
  expect(() => dual.iterable([], { thread: 'worker' })).toThrow(
    'only if its source is an async generator',
  );
});

test('a filter that finds nothing closes its endless source when its reader leaves', async () => {
  const closed = deferred();
  function* endless() {
    try {
      for (;;) yield 0;
    } finally {
      closed.resolve('closed');
    }
  }
  await expect(map(dual.filter(endless(), Boolean), () => {}, { timeout: 1 })).rejects.toThrow(
    'timed out',
  );
  expect(await closed.promise).toBe('closed');
});
