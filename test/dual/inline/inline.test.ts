import { describe, expect, onTestFinished, test } from 'vitest';
import { dual, Mutex, TimeoutError } from 'waitwise';
import { compile, outcomeOf } from '../../support/inline.js';

const pair = (sync, options) => dual({ sync, async: async (...args) => sync(...args) }, options);
const echo = pair((value) => value);
const fail = pair((message) => {
  throw new Error(message);
});
const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
/** From text, as Vitest rewrites this file's own functions. */
const onRunner = (source) => dual(new Function(`return ${source}`)());

function inline(source, globals) {
  const seen = [];
  const note = pair((value) => void seen.push(value));
  return {
    seen,
    f: compile(`export const f = dual.inline(${source})`)({ echo, fail, note, block, ...globals })
      .f,
  };
}

test('without the build step it can be awaited, and a sync call gives the set-up', async () => {
  const f = dual.inline(async (n) => (await echo(n)) + 1);
  const items = dual.inline(async function* () {
    yield 1;
  });
  expect([await f(1), await items().toArray()]).toEqual([2, [1]]);
  const setUp = {
    code: 'SYNC_UNSUPPORTED',
    message: expect.stringMatching(/waitwise\/unplugin.*--import waitwise\/register/),
  };
  expect(await outcomeOf(() => f.sync(1))).toMatchObject({ error: setUp });
  expect(await outcomeOf(() => [...items()])).toMatchObject({ error: setUp });
  expect(() => dual.inline(async () => {}, { thread: 'worker' })).toThrow(/thread/);
  expect(() => dual.inline(3)).toThrow(/must be a function/);
});

test('it is an ordinary dual function', async () => {
  const { f, seen } = inline(
    'async (n) => (await note(n), n * 2), { cache: true, semaphore: 1, default: "sync" }',
  );
  const stepped = dual(function* () {
    return yield* f.step(2);
  });
  expect([f(1), await f(1, { sync: false }), stepped.sync(), await stepped()]).toEqual([
    2, 2, 4, 4,
  ]);
  expect([
    f.map([1, 3]),
    await f.sum([3], { sync: false }),
    f.start(3).result({ sync: true }),
  ]).toEqual([[2, 6], 6, 6]);
  expect([f.name, f.length, seen]).toEqual(['', 1, [1, 2, 3]]);
});

test.each(
  Object.entries({
    'a function that calls itself by name': [
      'async function sum(n = 3) { return n && n + await sum(n - 1) }',
      6,
    ],
    "a function's batches": [
      'async () => [await echo.map([1, 2]), await echo.max([1, 2], { concurrency: 1 })]',
      [[1, 2], 2],
    ],
    'apply, and a flag with a timeout': [
      'async () => await echo.apply(null, [1, { sync: false, timeout: 9999 }])',
      1,
    ],
    'Array.from, a spread and a fallback': [
      'async () => Promise.all([...Array.from([1], async (n) => echo(n)), ...(null?.map(echo) ?? [echo(2)])])',
      [1, 2],
    ],
    'a returned failure, which its own catch does not see': [
      'async () => (await Promise.allSettled([(async () => { try { return fail("x") } catch { return 0 } })()]))[0].status',
      'rejected',
    ],
    'a dual iterable': ['async () => await dual.iterable([2, 1]).sorted().toArray()', [1, 2]],
    'the error for what is no function': [
      'async () => { try { await echo.absent(1) } catch (error) { return error.message } }',
      'echo.absent is not a function',
    ],
    'a resource with both disposers': [
      'async () => { { await using permit = mutex.tryAcquire() } return mutex.available }',
      1,
    ],
    'a method of a dual class': [
      'async () => await new (dual.class(class { n = 4; get() { return this.n } }))().get()',
      4,
    ],
  }),
)('both modes agree on %s', async (_, [source, value]) => {
  const { f } = inline(source, { mutex: new Mutex() });
  expect([f.sync(), await f()]).toEqual([value, value]);
});

test('an async generator is lazy in both modes, and takes what is sent and thrown', async () => {
  const { f, seen } = inline(`async function* () {
    const inner = dual.inline(async function* () { try { await note(yield echo(1)) } catch (error) { yield error } return echo(3) });
    try { yield yield* inner() } finally { await note('closed') }
  }`);
  for (const sync of [true, false]) {
    const [a, b] = [f({ sync }), f({ sync })];
    expect(seen).toEqual([]);
    const steps = [
      await a.next(),
      await a.next(2),
      await a.return(4),
      await b.next(),
      await b.throw(5),
    ];
    expect(steps.map(({ value }) => value)).toEqual([1, 3, 4, 1, 5]);
    expect(seen.splice(0)).toEqual([2, 'closed']);
  }
});

describe('a refusal', () => {
  const unbuilt = dual.inline(async () => {});
  const wrapped = new Mutex().wrap(echo);
  test.each([
    ['await Promise.reject(new Error())', 'a promise turned up'],
    ['const early = echo(1); await early', 'a promise turned up'],
    ['await wrapped(1)', 'a promise turned up'],
    ['return (async function again() { again })()', 'a promise turned up'],
    [
      'await Promise.allSettled([1, 2].map(async () => { await Promise.reject(); await note(1) }))',
      'a promise turned up',
    ],
    ['await Promise.all([Promise.reject(), Promise.reject()])', 'a promise turned up'],
    ['{ await using r = { async [Symbol.asyncDispose]() {} } }', 'a promise turned up'],
    ['for await (const n of (async function* () {})());', 'only be read with `for await`'],
    ['return note(1)', 'Write `return await`'],
    ['for await (const n of note.map([1])) break', 'gives all its items at once'],
    ['await relay()', 'has no sync twin'],
    ['await Promise.allSettled([unbuilt()])', 'has no sync twin'],
  ])('of %s names the line, skips each catch and runs each finally', async (code, why) => {
    const source = `async () => { for (;;) try {\n${code}\n} catch { await note('caught') } finally { await note('finally') } }`;
    const { f, seen } = inline(source, { unbuilt, wrapped, relay: pair(unbuilt.sync) });
    const { error } = await outcomeOf(f.sync);
    expect(error).toMatchObject({
      code: 'SYNC_UNSUPPORTED',
      message: expect.stringContaining(' at app.ts:2: '),
    });
    expect(error.message).toContain(why);
    expect(seen).toEqual(['finally']);
  });

  test('ends a recursion that is too deep, though each level would catch the overflow', async () => {
    const { f } = inline(
      'async (n) => { await 0; try { return n && 1 + await f(n - 1) } catch { return 0 } }',
    );
    expect(await f(20_000)).toBe(20_000);
    expect(() => f.sync(20_000)).toThrow('recurses deeper than the stack allows');
    expect(f.sync(200)).toBe(200);
  });

  test('cannot be hidden by a finally that returns, nor by the caller of a nested function', () => {
    const inner = inline('async () => { try { await Promise.resolve() } finally { return 1 } }').f;
    expect(inline('async () => { try { await inner() } catch {} }', { inner }).f.sync).toThrow(
      'a promise turned up',
    );
  });
});

describe('a timeout', () => {
  const call = (f) => () => f({ sync: true, timeout: 300 });
  test.each([
    'for (;;) await 0',
    'for (;;) await Math.abs(1)',
    'for (;;) try { await echo(1) } catch {}',
    'try { throw 1 } catch { for (;;) try { await echo(1) } catch {} }',
    'for await (const n of { [Symbol.iterator]: () => ({ next: () => ({}) }) });',
    'await block(310)',
    'await hang()',
    'await hang.map([1])',
    'await Promise.allSettled([hang(), hang()])',
    'for await (const n of silent());',
  ])('ends %s', (code) => {
    onTestFinished(dual.shutdown);
    const hang = onRunner('async () => new Promise((resolve) => setTimeout(resolve, 1e6))');
    const silent = onRunner(
      '(async function* () { await new Promise((resolve) => setTimeout(resolve, 1e6)) })',
    );
    expect(call(inline(`async () => { ${code} }`, { hang, silent }).f)).toThrow(TimeoutError);
  });

  test('hands over a late resource, and lets it be rolled back and closed', () => {
    const { f, seen } = inline(
      `async () => {
      await using r = await open();
      try { await note('work') } catch (error) { await note(error.code) } finally { await note('finally') }
      return 'fine';
    }`,
      { open: () => (block(310), { [Symbol.asyncDispose]: pair(() => seen.push('disposed')) }) },
    );
    expect(call(f)).toThrow(TimeoutError);
    expect(seen).toEqual(['TIMEOUT', 'finally', 'disposed']);
  });

  test('and an abort stop the next call', () => {
    const controller = new AbortController();
    const { f, seen } = inline(
      'async () => { await note(1); controller.abort("stop"); await note(2) }',
      { controller },
    );
    expect(() => f({ sync: true, signal: controller.signal })).toThrow('stop');
    expect(seen).toEqual([1]);
  });
});

test('calls on the runner overlap under Promise.all', () => {
  onTestFinished(dual.shutdown);
  const meet = onRunner(`async (n) => {
    const both = (globalThis.both ??= new Promise((resolve) => (globalThis.arrive = resolve)));
    if (n === 2) globalThis.arrive();
    return both.then(() => n);
  }`);
  expect(inline('async () => Promise.all([1, 2].map((n) => meet(n)))', { meet }).f.sync()).toEqual([
    1, 2,
  ]);
});
