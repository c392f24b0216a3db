/**
 * Keys by value. Primitives, arrays, plain objects, dates, URLs and bytes are compared by what
 * they hold, and anything else by identity. Every part of a key is tagged and every text carries
 * its length, so no two different values spell the same key.
 */

import { builtin, isNode } from './node.js';
import { define, isPlainObject } from './objects.js';

const identities = /* @__PURE__ */ new WeakMap<WeakKey, number>();
let lastIdentity = 0;

export function identityOf(value: WeakKey): number {
  let identity = identities.get(value);
  if (identity === undefined) identities.set(value, (identity = ++lastIdentity));
  return identity;
}

function isContainer(value: unknown): value is Record<PropertyKey, unknown> {
  return Array.isArray(value)
    ? Object.getPrototypeOf(value) === Array.prototype
    : isPlainObject(value);
}

function fieldsOf(value: object): PropertyKey[] {
  const symbols = Object.getOwnPropertySymbols(value);
  const enumerable = (key: symbol): boolean =>
    Object.prototype.propertyIsEnumerable.call(value, key);
  return [...Object.keys(value), ...symbols.filter(enumerable)];
}

function bytesOf(value: ArrayBuffer | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
}

function spellBytes(value: ArrayBuffer | ArrayBufferView): string {
  // A Buffer equals a Uint8Array with the same bytes: both have this tag.
  const kind = Object.prototype.toString.call(value);
  const bytes = bytesOf(value);
  let text = `${kind}${bytes.length}:`;
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  }
  return text;
}

function spell(value: unknown, ancestors: unknown[]): string {
  if (typeof value === 'string') return `s${value.length}:${value}`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'symbol') {
    const registered = Symbol.keyFor(value);
    return registered === undefined ? `#${identityOf(value)}` : `@${spell(registered, ancestors)}`;
  }
  if (Object(value) !== value) return Object.is(value, -0) ? '-0' : String(value);
  if (isContainer(value)) {
    const depth = ancestors.indexOf(value);
    if (depth >= 0) return `^${depth}`;
    ancestors.push(value);
    const fields = fieldsOf(value).map(
      (key) => `${spell(key, ancestors)}=${spell(value[key], ancestors)}`,
    );
    ancestors.pop();
    const kind = Array.isArray(value) ? `a${value.length}` : 'o';
    return `${kind}{${fields.toSorted().join()}}`;
  }
  if (value instanceof Date) return `d${value.getTime()}`;
  if (value instanceof URL) return `l${spell(value.href, ancestors)}`;
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) return spellBytes(value);
  return `#${identityOf(value as object)}`;
}

export type Key = string | number;

export function keyOf(value: unknown): Key {
  if (typeof value === 'number' && value) return value;
  const key = spell(value, []);
  // V8 hashes a longer string by its length alone, which would make a table of them quadratic.
  if (key.length < 16_384 || !isNode()) return key;
  return `~${builtin('crypto').createHash('sha256').update(key, 'utf16le').digest('base64')}`;
}

/** Copies the parts of `value` that its key spells out, so that the copy stays true to the key. */
export function copyByValue<T>(value: T, copies?: Map<unknown, unknown>): T {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date) return new Date(value) as T;
  if (value instanceof URL) return new URL(value.href) as T;
  if (value instanceof ArrayBuffer) return value.slice(0) as T;
  if (value instanceof DataView) return new DataView(bytesOf(value).slice().buffer) as T;
  // Buffer's own `slice` would return a view of the same bytes.
  if (ArrayBuffer.isView(value)) return Uint8Array.prototype.slice.call(value) as T;
  if (!isContainer(value)) return value;

  copies ??= new Map();
  if (copies.has(value)) return copies.get(value) as T;
  const copy: object = Array.isArray(value) ? [] : Object.create(Object.getPrototypeOf(value));
  if (Array.isArray(value)) (copy as unknown[]).length = value.length;
  copies.set(value, copy);
  for (const key of fieldsOf(value)) define(copy, key, copyByValue(value[key], copies));
  return copy as T;
}
