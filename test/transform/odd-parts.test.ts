// Both modes of an inline function, around parts that misbehave or that work in one mode only.
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { dual } from 'waitwise';
import { propertyRuns } from '../support/async-tools.js';
import { compile, outcomeOf } from '../support/inline.js';

afterAll(dual.shutdown);

const pair = (sync, options) => dual({ sync, async: async (...args) => sync(...args) }, options);
const id = pair((value) => value);
const build = (source) => compile(`export const f = dual.inline(${source})`);
const named = ({ value, error }) => ({ value, error: error?.name });

describe('an iterator', () => {
  const result = fc.constantFrom(
    'more',
    'more',
    'more',
    'done',
    'truthy',
    'empty',
    'number',
    'nothing',
    'throws',
  );
  const method = fc.oneof(
    { arbitrary: fc.array(result, { maxLength: 3 }), weight: 4 },
    fc.constantFrom(null, undefined, 5),
  );
  const plans = fc.record({
    isObject: fc.nat(15),
    next: method,
    return: method,
    dropsNext: fc.boolean(),
  });

  /** It logs each read and each call. */
  function sourceOf(plan, log) {
    const step = (kind) => {
      if (kind === 'throws') throw new RangeError('own');
      if (kind === 'number' || kind === 'nothing') return { number: 5 }[kind];
      return {
        get done() {
          return (log('done'), { more: false, done: true, truthy: 'yes' }[kind]);
        },
        get value() {
          return (log('value'), kind);
        },
      };
    };
    const iterator = {};
    for (const name of ['next', 'return']) {
      const kinds = Array.isArray(plan[name]) && [...plan[name]];
      function own(...args) {
        log(name, args, this === iterator);
        if (plan.dropsNext) delete iterator.next;
        return step(kinds.shift() ?? 'done');
      }
      Object.defineProperty(iterator, name, {
        configurable: true,
        get: () => (kinds ? own : plan[name]),
      });
    }
    return { [Symbol.iterator]: () => (plan.isObject ? iterator : 'text') };
  }

  test.each([
    'for await (const x of source) log(x)',
    'for await (const x of source) if (log(x)) break',
    'for await (const x of source) if (log(x)) return 1',
    'for await (const x of source) throw new SyntaxError()',
    'for await (const x of dual.inline(async function* () { log(yield* source) })()) log(x)',
    'for await (const x of dual.inline(async function* () { yield* source })()) break',
  ])('is used in the same way by: %s', (loop) => {
    const make = build(`async (source) => { try { ${loop} } catch (error) { return error.name } }`);
    const property = fc.asyncProperty(plans, async (plan) => {
      const run = async (sync) => {
        const trace = [];
        const log = (...values) => trace.push(values);
        const outcome = await outcomeOf(() => make({ log }).f(sourceOf(plan, log), { sync }));
        return { ...named(outcome), trace };
      };
      const [blocked, awaited] = [await run(true), await run(false)];
      expect(blocked).toEqual(awaited);
    });
    return fc.assert(property, propertyRuns(150));
  });

  test.each([{}, { next: () => 5 }, { next: null }])(
    'that is broken fails a dual iterable too: %j',
    async (iterator) => {
      const items = dual.iterable({ [Symbol.iterator]: () => iterator });
      expect(() => [...items]).toThrow(TypeError);
      await expect(items.toArray()).rejects.toThrow(TypeError);
    },
  );
});

describe('an error that only sync mode causes', () => {
  const onRunner = (source) => dual(new Function('outer', `return ${source}`)(1));
  const limited = pair((value) => value, { semaphore: 1 });
  const stream = onRunner('async function* ({ size }) { yield size }');
  const [sizeOf, usesOuter] = ['async ({ size }) => size', 'async () => outer'].map(onRunner);
  const keep = onRunner('async (fn) => fn ? void (globalThis.kept = fn) : globalThis.kept()');
  async function* ids() {
    yield 1;
  }
  const step = (fn, ...args) => [fn, args];
  /** Each gives a dual function, and arguments on which only its async mode succeeds. */
  const CAUSES = {
    NOT_CLONEABLE: () => step(sizeOf, { size: 1, onDone() {} }),
    NOT_SELF_CONTAINED: () => step(usesOuter),
    DEADLOCK: () => (void limited(0), step(limited, 1)),
    SYNC_UNSUPPORTED: () => step(build('async () => await Promise.resolve(1)')().f),
    CLOSED: () =>
      step(
        build('async (fn) => (await keep(fn), await keep())')({ keep }).f,
        dual.proxy(() => 1),
      ),
    'an async source': () => step(build('async () => await id.map(ids())')({ id, ids }).f),
    'a stream': () =>
      step(build('async (x) => { for await (const n of stream(x)) return n }')({ stream }).f, {
        size: 1,
        f() {},
      }),
  };
  const inline = (source) => (g, cleanUp) => build(source)({ g, cleanUp }).f;
  const generator = (g, cleanUp, wait = (args) => g.step(...args)) =>
    dual(function* (args) {
      try {
        return yield* wait(args);
      } catch {
        return 'fallback';
      } finally {
        yield* cleanUp.step();
      }
    });
  const CATCHERS = {
    catch: inline(
      'async (args) => { try { return await g(...args) } catch { return "fallback" } finally { await cleanUp() } }',
    ),
    finally: inline(
      'async (args) => { try { await g(...args) } finally { await cleanUp(); return "fallback" } }',
    ),
    allSettled: inline(
      'async (args) => { try { return await Promise.allSettled([g(...args)]) } finally { await cleanUp() } }',
    ),
    'a callback': inline(
      'async (args) => { try { return await Promise.allSettled([0].map(async () => await g(...args))) } finally { await cleanUp() } }',
    ),
    'a generator': generator,
    'dual.all in a generator': (g, cleanUp) =>
      generator(g, cleanUp, (args) => dual.all([g.step(...args)])),
    'a generator under an inline function': (g, cleanUp) =>
      inline('async (args) => await g(args)')(generator(g, cleanUp)),
  };

  describe.each(Object.entries(CAUSES))('%s', (cause, make) => {
    test.each(Object.entries(CATCHERS))(
      'becomes no result under %s, and clean-up runs',
      async (_, catcher) => {
        let cleanUps = 0;
        const cleanUp = pair(() => cleanUps++);
        const [g, args] = make();
        const { error } = await outcomeOf(() => catcher(g, cleanUp)(args, { sync: true }));
        expect([error, cleanUps]).toEqual([expect.any(Error), 1]);
        if (/^[A-Z_]+$/.test(cause)) expect(error.code).toBe(cause);
        expect(await g(...args)).toBeDefined();
      },
    );
  });

  test('stops a generator whose helper has a step in its finally', () => {
    const after = [];
    function* helper() {
      try {
        return yield* sizeOf.step(() => {});
      } finally {
        yield* id.step();
      }
    }
    const outer = dual(function* () {
      after.push(yield* helper());
    });
    expect(() => outer.sync()).toThrow('cannot cross threads');
    expect(after).toEqual([]);
  });

  test('can be caught where the async mode has it too', async () => {
    const inBoth = dual(new Function('return async () => 1')(), { thread: 'worker' });
    for (const call of ['inBoth(() => {})', 'sizeOf(() => {}, { sync: true })']) {
      const { f } = build(
        `async () => { try { await ${call} } catch (error) { return error.code } }`,
      )({ inBoth, sizeOf });
      expect([f({ sync: true }), await f()]).toEqual(['NOT_CLONEABLE', 'NOT_CLONEABLE']);
    }
  });
});

describe.each([
  'async (x, i) => [await id(x), i]',
  'async function named(x) { return id(x) }',
  '(x) => id(x)',
  '(x) => Promise.all([id(x)])',
  'twoArguments',
])('the callback %s', (callback) => {
  const twoArguments = dual({ sync: (x, i) => [x, i], async: async (x, i) => [x, i] });
  const outcomes = async (map) => {
    const { f } = build(`async () => Promise.all(list.map(${callback}))`)({
      id,
      twoArguments,
      list: { map },
    });
    return [await outcomeOf(() => f({ sync: true })), await outcomeOf(f)];
  };

  test.each([
    ['asks its length', (fn) => [5, 6].map((x, i) => (fn.length > 1 ? fn(x, i) : fn(x)))],
    ['asks its name and kind', (fn) => [fn.name, fn[Symbol.toStringTag], typeof fn.sync]],
    [
      'looks at its result',
      (fn) => [fn(5)].flatMap((r) => [r instanceof Promise, Object.keys(r), r]),
    ],
  ])('gives one answer to a map that %s', async (_, map) => {
    const [blocked, awaited] = await outcomes(map);
    expect(blocked).toEqual(awaited);
  });

  test('is refused with a map that chains on its result', async () => {
    const [blocked] = await outcomes((fn) => [fn(5).then((value) => ({ value }))]);
    expect(blocked.error).toMatchObject({ code: 'SYNC_UNSUPPORTED' });
  });
});

test.each([true, false])(
  'a generator evaluates its parameters at the call, once, with sync: %s',
  async (sync) => {
    const trace = [];
    const log = (text) => trace.push(text);
    const { f: items } = build(
      'async function* ({ n } = { n: log("default") }) { log("body"); yield n }',
    )({ log });
    const { f } = build(`async () => {
    try { items(null) } catch (error) { log(error.name) }
    const later = items();
    log('called');
    for await (const n of later) log(n);
  }`)({ log, items });
    await f({ sync });
    expect(trace).toEqual(['TypeError', 'default', 'called', 'body', 2]);
    expect(() => items(null, { sync })).toThrow(TypeError);
  },
);
