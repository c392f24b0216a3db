import { isDeepStrictEqual } from 'node:util';
import { describe, expect, test } from 'vitest';
import { dual, Mutex } from 'waitwise';
import fc from 'fast-check';
import { messageOf } from '../../../src/core/errors.js';
import { isThenable } from '../../../src/core/promises.js';
import { copyByValue } from '../../../src/core/values/by-value.js';
import { keyOf } from '../../../src/core/values/key.js';
import { isPlainObject } from '../../../src/core/values/objects.js';
import { nested, propertyRuns, range } from '../../support/async-tools.js';
import {
  build,
  CONTAINERS,
  LEAVES,
  OTHER_CONTAINERS,
  plans,
  SUBCLASSED_LEAVES,
} from '../../support/graphs.js';

const cyclic = (value) => {
  const node = { value, list: [] };
  node.list.push(node);
  return node;
};
class Point {}
class List extends Array {}
const symbol = Symbol('s');

// oxlint-disable-next-line no-sparse-arrays
const makers = () => [
  [1, 2],
  ['1,2'],
  ['1', '2'],
  [[1], 2],
  [[1, 2]],
  [],
  [undefined],
  Array(1),
  {},
  { 0: 1, 1: 2 },
  { a: undefined },
  { a: 1, b: 2 },
  { 'a=1,b': 2 },
  { [symbol]: 1 },
  { [symbol]: 2 },
  NaN,
  null,
  undefined,
  'null',
  'NaN',
  '',
  0,
  -0,
  1,
  '1',
  1n,
  true,
  'true',
  Symbol.for('s'),
  Symbol.for('t'),
  symbol,
  new Date(1),
  new Date(2),
  new URL('http://a/'),
  new URL('http://b/'),
  'http://a/',
  Uint8Array.of(1),
  Uint8Array.of(2),
  Int8Array.of(1),
  Buffer.from([1]),
  Uint8Array.of(1).buffer,
  new DataView(Uint8Array.of(9, 1).buffer, 1),
  new Uint8Array(9000),
  new Uint8Array(9000).fill(1, 8999),
  cyclic(1),
  cyclic(2),
  JSON.parse('{"__proto__":1}'),
];

test('different values have different keys, and equal ones the same', () => {
  const keys = makers().map(keyOf);
  expect(new Set(keys).size).toBe(keys.length);
  expect(makers().map(keyOf)).toEqual(keys);
});

test('a long key is shortened, and still tells values apart', () => {
  const long = (end) => keyOf('x'.repeat(20_000) + end);
  expect([
    long('\ud800') === long('\ud800'),
    long('\ud800') === long('\ud801'),
    long('a').length < 100,
  ]).toEqual([true, false, true]);
});

test('anything else is compared by identity', () => {
  for (const make of [
    () => new Map(),
    () => new Point(),
    () => new List(),
    () => () => {},
    () => Symbol('s'),
    () => /a/,
  ]) {
    const value = make();
    expect(keyOf([value])).toBe(keyOf([value]));
    expect(keyOf([value])).not.toBe(keyOf([make()]));
    expect(copyByValue({ value }).value).toBe(value);
  }
  expect(keyOf({})).not.toBe(keyOf(new Map()));
});

test('property order and repeated parts do not matter', () => {
  const part = { x: 1 };
  expect(keyOf({ a: 1, b: 2 })).toBe(keyOf({ b: 2, a: 1 }));
  expect(keyOf([part, part])).toBe(keyOf([{ x: 1 }, { x: 1 }]));
  expect(keyOf(Object.assign(Object.create(null), part))).toBe(keyOf(part));
  expect(keyOf(Object.defineProperty({}, symbol, { value: 1 }))).toBe(keyOf({}));
});

test('two values share a key exactly when they are deeply equal', () => {
  const small = fc.anything({
    maxDepth: 2,
    maxKeys: 2,
    key: fc.constantFrom('a', ','),
    values: [fc.constantFrom(0, -0, 1, '1', ',', '', null, undefined, NaN)],
  });
  fc.assert(
    fc.property(small, small, (a, b) => (keyOf(a) === keyOf(b)) === isDeepStrictEqual(a, b)),
    propertyRuns(2000),
  );
});

test('a copy has the same key, and shares nothing that can change', () => {
  for (const value of makers()) {
    const copy = copyByValue(value);
    expect(keyOf(copy)).toBe(keyOf(value));
    if (Object(value) === value) expect(copy).not.toBe(value);
  }
  const item = {
    bytes: Buffer.from([1]),
    view: new DataView(new ArrayBuffer(1)),
    deep: [{ n: 1 }],
  };
  const [copy, key] = [copyByValue(item), keyOf(item)];
  item.bytes[0] = item.deep[0].n = 2;
  item.view.setUint8(0, 2);
  expect(keyOf(copy)).toBe(key);
  expect(Buffer.isBuffer(copy.bytes)).toBe(true);
});

test('odd values are told apart, and break nothing', async () => {
  const [inner, outer] = [{}, {}];
  inner.next = { next: inner };
  outer.next = {};
  outer.next.next = outer.next;
  expect(keyOf(inner)).not.toBe(keyOf(outer));
  expect(keyOf([1n])).not.toBe(keyOf([1]));
  expect([null, undefined, 1].map(isPlainObject)).toEqual([false, false, false]);
  expect(copyByValue([null])).toEqual([null]);
  // oxlint-disable-next-line no-thenable
  expect(isThenable(Object.assign(() => {}, { then() {} }))).toBe(true);
  expect([messageOf(new Error('an error')), messageOf(Symbol('odd'))]).toEqual([
    'an error',
    'Symbol(odd)',
  ]);
  await expect(new Mutex().acquire({ signal: null })).rejects.toThrow(
    'signal must be an AbortSignal',
  );
  expect(() => dual(() => {}, { cache: { ttl: 0 } })).toThrow(
    'cache.ttl must be milliseconds above 0',
  );
  expect(dual(() => 'ran', { cache: { ttl: 1 } })()).toBe('ran');
});

describe('on random graphs', () => {
  const kinds = { ...LEAVES, ...CONTAINERS, buffer: (n) => Buffer.from([0, 0, n, 0, 0, 0, 0, 0]) };

  /** Deep equality that follows a cycle for ever, as Node's own does not. */
  function unfoldsAlike(a, b, assumed = []) {
    if (!isPlainObject(a) && !Array.isArray(a)) return isDeepStrictEqual(a, b);
    if (assumed.some(([x, y]) => x === a && y === b)) return true;
    if (a.constructor !== b?.constructor || Object.keys(a).length !== Object.keys(b).length)
      return false;
    assumed.push([a, b]);
    return Object.keys(a).every((key) => key in b && unfoldsAlike(a[key], b[key], assumed));
  }

  /** Two plans that differ in one node at most, so that their values are often equal. */
  const neighbours = fc
    .tuple(plans(kinds), plans(kinds, 1), fc.nat(9))
    .map(([plan, [node], at]) => [plan, at < plan.length ? plan.with(at, node) : plan]);

  test('without cycles, keys are equal exactly when the values are deeply equal', () => {
    const agrees = (pair) => {
      const [a, b] = pair.map((plan, side) =>
        build(plan, kinds, { acyclic: true, reversed: side === 1 }),
      );
      return (keyOf(a) === keyOf(b)) === isDeepStrictEqual(a, b);
    };
    fc.assert(fc.property(neighbours, agrees), propertyRuns(3000));
  });

  test('with cycles, equal keys mean equal values, and a copy has the same key', () => {
    const agrees = ([plan, other]) => {
      const [a, b] = [build(plan, kinds), build(other, kinds)];
      expect([build(plan, kinds, { reversed: true }), copyByValue(a)].map(keyOf)).toEqual([
        keyOf(a),
        keyOf(a),
      ]);
      return keyOf(a) !== keyOf(b) || unfoldsAlike(a, b);
    };
    fc.assert(fc.property(neighbours, agrees), propertyRuns(3000));
  });

  test('an instance of a subclass equals only itself, and is not copied', () => {
    const subclasses = { ...SUBCLASSED_LEAVES, list: OTHER_CONTAINERS.list };
    const others = [
      ...Object.values({ ...kinds, ...subclasses }),
      () => Object.assign(new Date(0), { zone: 1 }),
    ];
    const isOwn = (make, other, n) => {
      const value = make(n);
      return keyOf([value]) !== keyOf([other(n)]) && copyByValue([value])[0] === value;
    };
    const from = (list) => fc.constantFrom(...list);
    fc.assert(
      fc.property(
        from([...Object.values(subclasses), others.at(-1)]),
        from(others),
        fc.nat(2),
        isOwn,
      ),
      propertyRuns(300),
    );
  });
});

test('an instance of a subclass that changes gets another key', () => {
  const date = SUBCLASSED_LEAVES.zoned(0);
  const before = keyOf(date);
  date.setTime(1);
  expect(keyOf(date)).not.toBe(before);
});

test('each distinct object is read once, however many paths lead to it', () => {
  let reads = 0;
  const users = range(60).map((id) => ({
    id,
    get friends() {
      reads++;
      return users;
    },
  }));
  keyOf(nested(200, (next) => [next ?? users, next]));
  expect(reads).toBe(60);
});

test('a key may be nested 10,000 levels deep, counted by the shortest path', () => {
  const chain = [];
  for (const _ of range(30_000)) chain.push({ before: chain.at(-1) });
  const endless = () => ({
    get next() {
      return endless();
    },
  });
  expect(keyOf(nested(10_000))).toBe(keyOf(copyByValue(nested(10_000))));
  expect(keyOf(chain.toReversed())).not.toBe(keyOf(chain));
  for (const value of [nested(10_001), nested(1e6), endless()]) {
    expect(() => keyOf(value)).toThrow('nested more than 10,000 levels deep');
  }
});

test.each([4, 4000])('typed arrays of %i with properties of their own are told apart', (length) => {
  const shaped = (shape) => keyOf(Object.assign(new Float32Array(length), shape));
  expect([shaped({ rows: 1 }) === shaped({ rows: 2 }), shaped({}) === shaped({})]).toEqual([
    false,
    true,
  ]);
});
