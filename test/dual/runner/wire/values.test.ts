import { createSecretKey } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import assert from 'node:assert';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { dual, TimeoutError } from 'waitwise';
import { InlineCodec } from '../../../../src/dual/runner/wire/inline-codec.js';
import { AREA_BYTES } from '../../../../src/dual/runner/wire/protocol.js';
import { propertyRuns, range, thrownBy } from '../../../support/async-tools.js';

afterAll(dual.shutdown);

const echo = dual(async (value) => value);
const paths = {
  // The first call opens the mailbox for the second.
  'in shared memory': (value) => (echo.sync(0), echo.sync(value)),
  'on the port': (value) => echo.start(value).result({ sync: true }),
};

const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string({
    unit: fc.constantFrom('a', 'é', '\ud800', '\udc00', '\0'),
    maxLength: 40,
    size: 'max',
  }),
);
const anything = fc.anything({
  key: fc.oneof(text, fc.constantFrom('__proto__', 'constructor', '0')),
  values: [text, fc.double(), fc.constantFrom(-0, NaN, undefined, null, true, false)],
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withSparseArray: true,
  withNullPrototype: true,
  withBoxedValues: true,
});
const tree = fc.anything({
  maxKeys: 3,
  key: text,
  values: [
    text,
    fc.double(),
    fc.boolean(),
    fc.constant(undefined),
    fc.uint8Array({ minLength: 1 }),
  ],
});

/** An invalid date equals nothing, so those are compared by their text. */
const same = (actual, expected) => {
  try {
    assert.deepStrictEqual(actual, expected);
  } catch (error) {
    if (!error.message.includes('Invalid Date')) throw error;
    expect(actual).toEqual(expected);
  }
};

describe.each(Object.entries(paths))('a value that crosses %s', (_, cross) => {
  test('arrives as structuredClone would give it', () => {
    fc.assert(
      fc.property(fc.oneof(anything, tree), (value) => same(cross(value), structuredClone(value))),
      propertyRuns(500),
    );
  });

  test('does so beside a Buffer too, which takes the copying path', () => {
    fc.assert(
      fc.property(anything, (value) =>
        same(cross([value, Buffer.from('x')]), [structuredClone(value), Buffer.from('x')]),
      ),
      propertyRuns(200),
    );
  });

  test('keeps cycles, shared references and shared bytes', () => {
    for (const part of [
      {},
      Buffer.from('x'),
      new URL('http://a/b'),
      new Error('e'),
      Uint8Array.of(1),
    ]) {
      const value = { twice: [part, part], map: new Map([[part, new Set([part])]]) };
      value.self = value;
      const copy = cross(value);
      const [a, b] = cross(value.twice);
      expect([
        copy.self === copy,
        copy.map.get(copy.twice[0]).has(copy.twice[1]),
        a === b,
        a.constructor,
        String(a),
      ]).toEqual([true, true, true, part.constructor, String(part)]);
    }
    const { buffer } = Uint8Array.of(1, 2);
    const [first, second, view] = cross([
      new Uint8Array(buffer),
      new Uint8Array(buffer),
      new Uint8Array(buffer, 1),
    ]);
    expect([
      first.buffer === second.buffer,
      view.byteOffset,
      cross(Object.assign([1], { extra: 2 })).extra,
    ]).toEqual([true, 1, 2]);
    const shared = new Uint8Array(new SharedArrayBuffer(1));
    cross(shared)[0] = 9;
    expect(shared[0]).toBe(9);
  });

  test('is whole on each side of every boundary', () => {
    for (const size of [0, 1, 23, 24, 25, 31, 32, 33, 255, 256, 257]) {
      for (const value of [
        'é'.repeat(size),
        '\ud800'.repeat(size),
        range(size),
        range(size).map(() => ({})),
        { ...range(size) },
      ])
        same(cross(value), value);
    }
    for (const size of [-17, -16, -15, -9, -8, -7, 0, 1].map((offset) => AREA_BYTES + offset)) {
      const bytes = Buffer.alloc(size, 'abc');
      const wide = '€'.repeat(Math.ceil(size / 2));
      expect([
        cross(bytes).equals(bytes),
        cross(bytes.toString()) === bytes.toString(),
        cross(wide) === wide,
      ]).toEqual([true, true, true]);
    }
  });

  test('may be 100 MB', () => {
    const bytes = Buffer.alloc(100e6, 'abcdefg');
    expect(cross(bytes).equals(bytes)).toBe(true);
  });

  test('never aliases memory that a later call uses', () => {
    const results = [1, 2, 3].flatMap((n) => [
      cross(new Uint8Array(100).fill(n)),
      cross(Buffer.alloc(100, n)),
    ]);
    expect(results.map((bytes) => [bytes[99], bytes.buffer.byteLength])).toEqual(
      [1, 1, 2, 2, 3, 3].map((n) => [n, 100]),
    );
  });

  test('is refused if structuredClone would refuse it', () => {
    for (const value of [
      new Proxy({}, {}),
      Symbol('s'),
      [new WeakMap()],
      {
        get broken() {
          throw new Error('getter');
        },
      },
    ])
      expect(thrownBy(() => cross(value)).code).toBe('NOT_CLONEABLE');
  });
});

test('the inline codec takes what it is meant for, and reads it back', () => {
  const codec = new InlineCodec(new SharedArrayBuffer(1 << 20), 0, 1 << 20);
  for (const value of [1, 'text', { a: [1, null], b: Buffer.from('x') }])
    expect(codec.write(value)).toBe(true);
  fc.assert(
    fc.property(
      fc.oneof(anything, tree),
      (value) => void (codec.write(value) && same(codec.read(), structuredClone(value))),
    ),
    propertyRuns(1000),
  );
});

describe('what is thrown', () => {
  const thrownFrom = (fn, ...args) => thrownBy(() => dual(fn).sync(...args));

  test("keeps its class, name, cause, properties and both threads' stacks", () => {
    const error = thrownFrom(async function failing() {
      class HttpError extends TypeError {
        get name() {
          return 'HttpError';
        }
      }
      const cause = new AggregateError([new URIError('inner')], 'middle');
      throw Object.assign(new HttpError('outer', { cause }), {
        status: 500,
        body: Buffer.from('b'),
        retry() {},
      });
    });
    expect(error).toBeInstanceOf(TypeError);
    expect({ ...error, name: error.name, message: error.message }).toEqual({
      name: 'HttpError',
      message: 'outer',
      status: 500,
      body: Buffer.from('b'),
      retry: '[function]',
    });
    expect([error.cause.constructor, error.cause.errors[0].constructor]).toEqual([
      AggregateError,
      URIError,
    ]);
    expect(error.stack).toMatch(/at failing .*in the calling thread.*values\.test\.ts/s);
  });

  test('may be a DOMException, one of our errors, or hold what cannot cross', () => {
    const abort = thrownFrom(async () => AbortSignal.abort().throwIfAborted());
    expect([abort instanceof DOMException, abort.name, abort.code]).toEqual([
      true,
      'AbortError',
      20,
    ]);
    expect(
      thrownFrom(async () =>
        new (await import('../../../../dist/node/index.js')).AsyncEvent().wait({ timeout: 1 }),
      ),
    ).toBeInstanceOf(TimeoutError);
    expect(
      thrownFrom(async () =>
        Promise.reject(
          Object.assign(new Error('with a port'), { code: 'E', port: new MessageChannel().port1 }),
        ),
      ),
    ).toMatchObject({ message: 'with a port', code: 'E' });
  });

  test('need not be an error', () => {
    for (const value of [undefined, null, 0, '', 1n, { plain: [1] }])
      expect(thrownFrom(async (thrown) => Promise.reject(thrown), value)).toEqual(value);
    expect(thrownFrom(async () => Promise.reject(Symbol('s')))).toMatchObject({
      code: 'NOT_CLONEABLE',
      message: expect.stringContaining('symbol'),
    });
  });
});

test('the inline codec takes a large tree of instances, with its shared parts and repeated texts', () => {
  class Node {
    constructor(parent, depth) {
      Object.assign(this, {
        parent,
        type: `type ${depth}`,
        id: `${depth}${parent?.children.length}`,
        children: [],
      });
      for (const _ of range(depth)) this.children.push(new Node(this, depth - 1));
    }
  }
  const codec = new InlineCodec(new SharedArrayBuffer(1 << 20), 0, 1 << 20);
  const bytes = new Uint8Array(3);
  const value = {
    root: new Node(null, 6),
    bytes,
    memory: bytes.buffer,
    numbers: [-0, 0, 1, 2 ** 28 - 1, 2 ** 28, 1.5],
  };
  expect(codec.write(value)).toBe(true);
  const copy = codec.read();
  expect(isDeepStrictEqual(copy, structuredClone(value))).toBe(true);
  expect([copy.root.children[5].parent === copy.root, copy.memory === copy.bytes.buffer]).toEqual([
    true,
    true,
  ]);
});

test('the inline codec leaves to the port what only looks like plain data', () => {
  const codec = new InlineCodec(new SharedArrayBuffer(1 << 10), 0, 1 << 10);
  const whole = Buffer.alloc(8);
  const values = [
    Object.assign(createSecretKey(whole), { x: 1 }),
    Object.assign(new Intl.NumberFormat(), { x: 1 }),
    Object.setPrototypeOf(new Map([[1, 2]]), null),
    [whole, new Uint8Array(whole.buffer)],
  ];
  expect(values.map((value) => codec.write(value))).toEqual(values.map(() => false));
});
