/** Which objects are compared by what they hold, and how to copy just those. */
import { builtin, isNode } from '../node.js';
import { MOST_LEVELS, tooDeep } from './nesting.js';
import { define, fieldsOf, isPlainObject } from './objects.js';

export type Container = Record<PropertyKey, unknown>;
/** An object that holds a value of its own, and no other objects. */
export type Leaf = Date | URL | ArrayBuffer | ArrayBufferView;

export function isContainer(value: unknown): value is Container {
  return Array.isArray(value)
    ? Object.getPrototypeOf(value) === Array.prototype
    : isPlainObject(value);
}

export function isLeaf(value: unknown): value is Leaf {
  return (
    value instanceof Date ||
    value instanceof URL ||
    value instanceof ArrayBuffer ||
    ArrayBuffer.isView(value)
  );
}

function hasExtraFields(view: ArrayBufferView): boolean {
  const { length = 0 } = view as Uint8Array;
  if (length <= 1024 || !isNode()) return Object.keys(view).length > length;
  // Listing the keys would spell out every index. Node's comparison looks at just the others.
  const bare: unknown = (view as Uint8Array).subarray();
  return !builtin('util').isDeepStrictEqual(view, bare);
}

/** The name of a leaf's built-in class. Undefined if it may be more than its value, as a subclass is. */
export function plainClassOf(leaf: Leaf): string | undefined {
  const prototype: unknown = Object.getPrototypeOf(leaf);
  if (ArrayBuffer.isView(leaf)) {
    // Whoever gets a view of shared memory may write to it.
    if (!(leaf.buffer instanceof ArrayBuffer) || hasExtraFields(leaf)) return undefined;
    if (prototype === globalThis.Buffer?.prototype) return 'Buffer';
  } else if (Object.keys(leaf).length > 0) return undefined;
  const name = Object.prototype.toString.call(leaf).slice(8, -1);
  const Class = Reflect.get(globalThis, name) as { prototype?: unknown } | undefined;
  return prototype === Class?.prototype ? name : undefined;
}

export function bytesOf(value: ArrayBuffer | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
}

function copyLeaf(leaf: Leaf): Leaf {
  if (leaf instanceof Date) return new Date(leaf);
  if (leaf instanceof URL) return new URL(leaf.href);
  if (leaf instanceof ArrayBuffer) return leaf.slice(0);
  if (leaf instanceof DataView) return new DataView(bytesOf(leaf).slice().buffer);
  // Buffer's own `slice` would return a view of the same bytes.
  return Uint8Array.prototype.slice.call(leaf);
}

function emptyLike(container: Container): object {
  return Array.isArray(container)
    ? Object.assign([], { length: container.length })
    : (Object.create(Object.getPrototypeOf(container)) as object);
}

/** Copies the parts of `root` that its key spells out, so that the copy stays true to the key. */
export function copyByValue<T>(root: T): T {
  if (typeof root !== 'object') return root;
  const copies = new Map<unknown, object>();
  let next: Container[] = [];
  const copy = (value: unknown): unknown => {
    if (typeof value !== 'object') return value;
    if (copies.has(value)) return copies.get(value);
    if (isContainer(value)) {
      copies.set(value, emptyLike(value));
      next.push(value);
    } else if (isLeaf(value) && plainClassOf(value)) copies.set(value, copyLeaf(value));
    return copies.get(value) ?? value;
  };
  const result = copy(root);
  for (let level = 1; next.length > 0; level++) {
    if (level > MOST_LEVELS) throw tooDeep('a value that is used as a key');
    const containers = next;
    next = [];
    for (const from of containers) {
      for (const key of fieldsOf(from)) define(copies.get(from)!, key, copy(from[key]));
    }
  }
  return result as T;
}
