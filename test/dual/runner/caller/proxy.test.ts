import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ClosedError, DeadlockError, dual, Executor, TimeoutError } from 'waitwise';
import { propertyRuns, range, thrownBy } from '../../../support/async-tools.js';
import { output, root, run } from '../../../support/child.js';
import { project } from '../../../support/consumer.js';

afterAll(dual.shutdown);

/** From text, as Vitest rewrites this file's own functions. */
const onRunner = (source, options) => dual(new Function(`return ${source}`)(), options);
const apply = onRunner('async (fn, ...args) => fn(...args)');
const { proxy } = dual;

/** Counts from 0, and notes each thing that it does. */
function counter(to = Infinity) {
  const log = [];
  function* count() {
    try {
      for (let n = 0; n < to; n++) yield (log.push(n), n);
    } finally {
      log.push('closed');
    }
  }
  return { log, items: proxy(count()) };
}

describe('a function', () => {
  test('runs here, with its closure, at any depth of the arguments', () => {
    const seen = [];
    const note = proxy((...args) => seen.push(args));
    const use = onRunner(`async ({ deep: [map] }, error) => {
      await new Promise((resolve) => setTimeout(resolve, 1));
      return [map.get('note')(1, 'two'), error.hook(), map.get('note') === error.hook];
    }`);
    const error = Object.assign(new Error(), { hook: note });
    expect(use.sync({ deep: [new Map([['note', note]])] }, error)).toEqual([1, 2, true]);
    expect(seen).toEqual([[1, 'two'], []]);
  });

  test('gets and gives copies of any value that can cross', () => {
    const values = fc.anything({
      withMap: true,
      withSet: true,
      withDate: true,
      withBigInt: true,
      withTypedArray: true,
    });
    fc.assert(
      fc.property(values, values, (sent, returned) => {
        const fn = vi.fn(() => returned);
        expect(apply.sync(proxy(fn), sent)).toEqual(structuredClone(returned));
        expect(fn.mock.calls).toEqual([[structuredClone(sent)]]);
      }),
      propertyRuns(200),
    );
    const large = Buffer.alloc(25e6, 7);
    expect(
      apply
        .sync(
          proxy((bytes) => bytes),
          large,
        )
        .equals(large),
    ).toBe(true);
  });

  test('keeps its name and length, and its error arrives with its class and fields', () => {
    const look = onRunner(`async (fn) => {
      try { fn() } catch (error) { return [fn.name, fn.length, error instanceof RangeError, error.code] }
    }`);
    function refuse(_a, _b) {
      throw Object.assign(new RangeError('no'), { code: 7 });
    }
    expect(look.sync(proxy(refuse))).toEqual(['refuse', 2, true, 7]);
  });

  test('works in a batch, a method, a constructor, and a sync call inside the runner', () => {
    const double = proxy((n) => 2 * n);
    expect(apply.map([proxy(() => 1), proxy(() => 2)], { sync: true })).toEqual([1, 2]);
    const Box = dual.class(
      new Function(
        'return class { constructor(fn) { this.n = fn(1) } async change(fn) { return fn(this.n) } }',
      )(),
    );
    expect(new Box(double, { sync: true }).change(double)).toBe(4);
    const nested = onRunner(`async (fn) => {
      const { dual } = await import(${JSON.stringify(join(root, 'dist/node/index.js'))});
      return dual(async (inner) => inner(4)).sync(dual.proxy(fn));
    }`);
    expect(nested.sync(double)).toBe(8);
  });

  test('may start an async call on the runner, which no later call overtakes', async () => {
    const remember = onRunner('async (value) => (globalThis.last = value ?? globalThis.last)', {
      thread: 'worker',
    });
    let started;
    apply.sync(proxy(() => void (started = remember('first'))));
    expect([remember.sync(), await started]).toEqual(['first', 'first']);
  });
});

describe('an iterable', () => {
  test.each(['for', 'for await'])('is read lazily under %s, and a break closes it', (loop) => {
    const { log, items } = counter();
    const read = onRunner(`async (items, note) => {
      ${loop} (const n of items) if (note('got') && n === 1) break;
      note('left');
    }`);
    read.sync(
      items,
      proxy((text) => log.push(text)),
    );
    expect(log).toEqual([0, 'got', 1, 'got', 'closed', 'left']);
  });

  test('may be read again if its original may, and its error ends the loop', () => {
    const twice = onRunner('async (items) => [...items, ...items]');
    expect(twice.sync(proxy(new Set('ab')))).toEqual([...'abab']);
    const broken = { [Symbol.iterator]: () => ({ next: () => 5 }) };
    expect(() => twice.sync(proxy(broken))).toThrow('the result of an iterator must be an object');
  });

  test.each([
    ['returns', '', undefined],
    ['throws', 'throw new Error("own")', { message: 'own' }],
    ['never settles', 'await new Promise(() => {})', { code: 'NEVER_SETTLES' }],
    ['ends its worker', 'process.exit(3)', { code: 'WORKER_EXITED' }],
  ])('is closed when the function %s', (_, rest, error) => {
    const { log, items } = counter();
    const call = () =>
      onRunner(`async (items) => { items[Symbol.iterator]().next(); ${rest} }`).sync(items);
    if (error) expect(thrownBy(call)).toMatchObject(error);
    else call();
    expect(log).toEqual([0, 'closed']);
  });

  test('that has begun is closed even if the function never reads it', () => {
    const { log, items } = counter();
    items.next();
    onRunner('async () => {}').sync(items);
    expect(log).toEqual([0, 'closed']);
  });

  test('without an end is stopped by a timeout, and the runner keeps its state', () => {
    const { log, items } = counter();
    const calls = onRunner('async () => (globalThis.calls = (globalThis.calls ?? 0) + 1)');
    const before = calls.sync();
    const drain = onRunner('async (items) => { for (const _ of items); }');
    expect(() => drain(items, { sync: true, timeout: 300 })).toThrow(TimeoutError);
    expect([log.at(-1), calls.sync(), apply.sync(proxy(() => 'next'))]).toEqual([
      'closed',
      before + 1,
      'next',
    ]);
  });

  test('lasts for all the items of a blocking loop, and ends with that', () => {
    const { log, items } = counter();
    const doubled = onRunner(`async function* (items) {
      const source = items[Symbol.iterator]();
      for (;;) yield 2 * source.next().value;
    }`);
    const got = [];
    for (const n of doubled(items)) if (got.push(n) === 3) break;
    expect([got, log]).toEqual([
      [0, 2, 4],
      [0, 1, 2, 'closed'],
    ]);
  });
});

test('in place, it behaves as its original', async () => {
  const { items } = counter(2);
  const box = {
    n: 1,
    read: proxy(function () {
      return this.n;
    }),
  };
  const map = proxy(new Map([[1, 2]]));
  expect([
    await apply(
      proxy(async (n) => n),
      3,
    ),
    box.read(),
    map.get(1),
    map.size,
  ]).toEqual([3, 1, 2, 1]);
  expect([items.next().value, [...items], Array.isArray(proxy([]))]).toEqual([0, [1], true]);
  const runs = vi.fn((fn) => fn());
  const cached = dual(runs, { cache: true });
  for (const _ of range(2)) cached(proxy(Math.random));
  expect(runs).toHaveBeenCalledOnce();
});

describe('a clear error, and no hang, for', () => {
  test('what is no function or sync iterable, and for a function without the mark', () => {
    for (const value of [null, 'text', {}, (async function* () {})()])
      expect(() => proxy(value)).toThrow('must be a function or a sync iterable');
    expect(() => apply.sync(() => {})).toThrow(/is a function.*dual\.proxy/);
  });

  test('a use after the call, also during a later call', () => {
    const keep = onRunner('async (fn) => void (globalThis.kept = fn)');
    const useKept = onRunner('async () => globalThis.kept()');
    const fn = vi.fn();
    keep.sync(proxy(fn));
    for (const args of [[], [proxy(fn)]]) expect(() => useKept.sync(...args)).toThrow(ClosedError);
    expect(fn).not.toHaveBeenCalled();
  });

  test('a use just after the result, which leaves the result whole', () => {
    const late = onRunner(`async (fn) => {
      (async () => { for (let n = 0; n < 9; n++) await null; try { fn('spoilt') } catch {} })();
      return 'whole';
    }`);
    const fn = vi.fn();
    expect(new Set(range(300).map(() => late.sync(proxy(fn))))).toEqual(new Set(['whole']));
    expect(fn).not.toHaveBeenCalled();
  });

  test("a result that holds an iterable's stand-in", () => {
    const wrap = onRunner('async (rows) => ({ rows })');
    expect(() => wrap.sync(proxy([1]))).toThrow('result.rows is a DualProxy');
  });

  test('a call that does not block', async () => {
    const executor = new Executor();
    onTestFinished(() => executor.close());
    const fn = proxy(() => 1);
    for (const call of [
      () => apply.start(fn),
      () => onRunner('async (fn) => fn()', { thread: 'worker' })(fn),
      () => onRunner('(fn) => fn()', { executor })(fn),
    ]) {
      await expect(async () => call()).rejects.toMatchObject({
        code: 'NOT_CLONEABLE',
        message: expect.stringContaining('arguments[0] is a dual.proxy, which works only'),
      });
    }
  });

  test('a callback that returns a promise, or a value that cannot cross', () => {
    expect(thrownBy(() => apply.sync(proxy(async () => 1)))).toMatchObject({
      code: 'SYNC_UNSUPPORTED',
      message: expect.stringContaining('dual.proxy returned a promise'),
    });
    expect(() => apply.sync(proxy(() => ({ f() {} })))).toThrow(
      /result of a dual\.proxy .* result\.f is a function/,
    );
    const passes = onRunner('async (fn) => fn(1, () => {})');
    expect(() => passes.sync(proxy(() => {}))).toThrow(
      /argument of a dual\.proxy .* arguments\[1] is a function/,
    );
  });

  test('a callback that needs the runner', () => {
    const one = onRunner('async () => 1');
    const slow = onRunner(
      'async () => new Promise((resolve) => (globalThis.finish = resolve))',
    ).start();
    for (const needy of [
      () => one.sync(),
      () => one.map([1], { sync: true }),
      () => slow.result({ sync: true }),
    ])
      expect(() => apply.sync(proxy(needy))).toThrow(DeadlockError);
    onRunner('async () => globalThis.finish(2)').sync();
    expect([one.sync(), slow.result({ sync: true })]).toEqual([1, 2]);
  });
});

describe('Ctrl-C during callbacks', () => {
  test('ends the process', async () => {
    expect(await run(['test/fixtures/proxy/endless.js'])).toMatchObject({ signal: 'SIGINT' });
  });

  test("runs the program's listener, closes the iterator, and gives the signal back", async () => {
    const round = 'listener\nclosed\nINTERRUPTED\n';
    expect(await output(['test/fixtures/proxy/endless.js', 'listen'])).toBe(
      `${round}${round}idle\nlistener`,
    );
  });
});

test('the real glob asks an ignore callback of ours', () => {
  const folder = project({ 'a.js': '', 'b.md': '', 'lib/c.js': '', 'skipped/d.js': '' });
  const { glob } = dual.module('glob', join(root, 'package.json'));
  const unwanted = new Set(['b.md', 'skipped', 'node_modules']);
  const isUnwanted = proxy(({ name }) => unwanted.has(name));
  const ignore = { ignored: isUnwanted, childrenIgnored: isUnwanted };
  const found = glob('**', { cwd: folder, nodir: true, posix: true, ignore }, { sync: true });
  expect(found.toSorted()).toEqual(['a.js', 'lib/c.js']);
});

test('an upload of 1 GB in pieces takes flat memory', async () => {
  const server = createServer(async (request, response) => {
    let [bytes, wrong] = [0, 0];
    for await (const chunk of request) {
      wrong += Number(chunk[0] !== (bytes >>> 16) % 256);
      bytes += chunk.length;
    }
    response.end(`${bytes} bytes, ${wrong} wrong`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const url = `http://127.0.0.1:${server.address().port}`;
  const { received, grownMb } = JSON.parse(await output(['test/fixtures/proxy/upload.js', url]));
  expect(received).toBe(`${2 ** 30} bytes, 0 wrong`);
  expect(grownMb).toBeLessThan(100);
});
