// What crosses to the runner, a thread of a pool or a process, and what is refused.
import { createSecretKey } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { dual, Executor } from 'waitwise';
import { InlineCodec } from '../../../../src/dual/runner/wire/inline-codec.js';
import { pack, unpack } from '../../../../src/dual/runner/wire/port-codec.js';
import { nested, propertyRuns, range } from '../../../support/async-tools.js';
import {
  build,
  CONTAINERS,
  LEAVES,
  OTHER_CONTAINERS,
  plans,
  shapeOf,
  SUBCLASSED_LEAVES,
} from '../../../support/graphs.js';

const kinds = { ...LEAVES, ...SUBCLASSED_LEAVES, ...CONTAINERS, ...OTHER_CONTAINERS };
const graphs = fc
  .tuple(plans(kinds, 8), fc.boolean(), fc.constantFrom(0, 0, 0, 127, 300))
  .map(([plan, acyclic, depth]) => {
    const value = build(plan, kinds, { acyclic });
    return depth === 0 ? value : nested(depth, (next) => [next ?? value]);
  });
const expectClone = (copy, value) => expect(shapeOf(copy)).toEqual(shapeOf(structuredClone(value)));

test('both codecs give what structuredClone does', () => {
  const codec = new InlineCodec(new SharedArrayBuffer(1 << 16), 0, 1 << 16);
  let inline = 0;
  const check = (value, flat) => {
    expectClone(unpack(structuredClone(pack(value, 'result', { flat }))), value);
    if (codec.write(value) && ++inline) expectClone(codec.read(), value);
  };
  fc.assert(fc.property(graphs, fc.boolean(), check), propertyRuns(2000));
  expect(inline).toBeGreaterThan(100);
});

const executors = ['threads', 'processes'].map((kind) => new Executor({ kind, size: 1 }));
afterAll(() => Promise.all([dual.shutdown(), ...executors.map((executor) => executor.close())]));

const ways = {
  'a blocked call': (fn) => async (value) => dual(fn, { thread: 'worker' }).sync(value),
  'an awaited call on the runner': (fn) => dual(fn, { thread: 'worker' }),
  'a thread of a pool': (fn) => dual(fn, { executor: executors[0] }),
  'a process': (fn) => dual(fn, { executor: executors[1] }),
};

describe.each(Object.entries(ways))('in %s', (way, elsewhere) => {
  const echo = elsewhere((value) => value);
  const mark = elsewhere(() => (globalThis.mark ??= Math.random()));
  const refused = (call, text) =>
    expect(call).rejects.toMatchObject({
      code: 'NOT_CLONEABLE',
      message: expect.stringContaining(text),
    });

  test('a random graph arrives as structuredClone would give it', async () => {
    const check = async (value) => void expectClone(await echo(value), value);
    await fc.assert(fc.asyncProperty(graphs, check), propertyRuns(200));
  });

  test('10,000 levels cross, more are refused in either direction, and the worker lives on', async () => {
    const make = elsewhere(([levels, isThrown]) => {
      let value = null;
      while (levels-- > 0) value = isThrown ? new Error('deep', { cause: value }) : { next: value };
      if (isThrown) throw value;
      return value;
    });
    const before = await mark();
    for (const wrap of [undefined, (next) => [next], (next) => new Map([[1, next]])]) {
      const deep = nested(10_000, wrap);
      expect(shapeOf(await echo(deep))).toEqual(shapeOf(deep));
    }
    for (const levels of [10_001, 300_000]) {
      await refused(echo(nested(levels)), 'nested more than 10,000 levels deep');
      await refused(make([levels]), 'nested more than 10,000 levels deep');
    }
    await expect(make([11_000, true])).rejects.toThrow('deep');
    await refused(elsewhere(() => new Proxy({}, {}))(), 'Proxy');
    expect(await mark()).toBe(before);
  });

  test('a long list whose members refer to each other is not deep', async () => {
    const nodes = range(20_000).map(() => ({}));
    nodes.forEach((node, n) => (node.next = nodes[n + 1]));
    const copy = await echo(nodes);
    expect([copy.length, copy.every((node, n) => node.next === copy[n + 1])]).toEqual([
      20_000,
      true,
    ]);
  });

  test('what a clone would empty without a word is refused', async () => {
    class Tagged {
      run = () => {};
      [Symbol.toStringTag] = 'Tagged';
    }
    await refused(echo({ at: [new TextEncoder()] }), 'arguments[0].at[0] is a TextEncoder');
    await refused(echo(new AbortController()), 'is a AbortController');
    await refused(echo(new Tagged()), 'arguments[0].run is a function');
  });

  test('shared memory, files and keys cross to a thread, and are refused for a process', async () => {
    const values = [
      new Int32Array(new SharedArrayBuffer(4)),
      new File(['text'], 'a.txt', { lastModified: 1 }),
      createSecretKey('00ff', 'hex'),
    ];
    if (way === 'a process') {
      for (const value of values) await refused(echo(value), 'arguments[0] is a');
      return refused(elsewhere(() => new SharedArrayBuffer(1))(), 'result is a SharedArrayBuffer');
    }
    const [shared, file, key] = await echo([...values, Buffer.from('x')]);
    shared[0] = 7;
    expect([
      values[0][0],
      file.name,
      file.lastModified,
      await file.text(),
      key.equals(values[2]),
    ]).toEqual([7, 'a.txt', 1, 'text', true]);
  });
});

test('a getter among the arguments may make a sync call of its own', () => {
  const echo = dual(async (value) => value);
  const value = {
    first: 'a',
    get second() {
      return echo.sync('b');
    },
  };
  expect(range(3).map(() => echo.sync(value))).toEqual(
    range(3).map(() => ({ first: 'a', second: 'b' })),
  );
});
