/** How each kind of value crosses to another thread or process. */
import { builtin } from '../../../core/node.js';
import { isLeaf, plainClassOf } from '../../../core/values/by-value.js';
import { originalOf } from '../../base/proxy.js';
import { cloneOf } from './realm.js';

export type Destination = 'thread' | 'process';

/**
 * - `leaf`: a structured clone copies it exactly, and it holds no other objects
 * - `container`: an array, map, set or object, whose parts are looked at in turn
 * - `special`: a clone would spoil it, so it crosses as a stand-in
 * - `proxy`: it stays where it is, and the other thread asks for each use of it
 */
export type Crossing = 'leaf' | 'container' | 'special' | 'proxy' | 'refused';

// Some Node versions clone the web classes among these to `{}`, without a word.
const STAYS =
  /^(Promise|Weak\w+|(Async)?Generator|Arguments|Response|Request|Headers|AbortSignal|URLSearchParams|FormData|Dual(Instance|Proxy))$/;

/** By prototype: what a clone makes of an instance that shows no fields. */
const probed = /* @__PURE__ */ new WeakMap<object, Crossing>();

export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** What a real clone makes of it. */
export function probe(value: object): Crossing {
  try {
    const clone: unknown = cloneOf(value);
    if (isBare(clone as object)) return 'container';
    return tagOf(clone) === tagOf(value) ? 'leaf' : 'refused';
  } catch {
    return 'refused';
  }
}

/** Whether its prototype is `Object.prototype`, of any realm. */
function isBare(value: object): boolean {
  return Object.getPrototypeOf(Object.getPrototypeOf(value)) === null;
}

function ofInstance(value: object, prototype: object, to: Destination): Crossing {
  const tag = tagOf(value);
  if (STAYS.test(tag)) return 'refused';
  let crossing: Crossing | undefined = 'container';
  if (Object.keys(value).length === 0) {
    crossing = probed.get(prototype);
    if (crossing === undefined) probed.set(prototype, (crossing = probe(value)));
  }
  // Such as a Blob or a key, which lives outside the heap.
  if (crossing === 'leaf') return to === 'thread' ? 'leaf' : 'refused';
  // Unlike a user's class, one of the platform's is nothing without its hidden state.
  const Class =
    tag === 'Object'
      ? undefined
      : (Reflect.get(globalThis, tag) as { prototype?: unknown } | undefined);
  return Class?.prototype === prototype ? 'refused' : crossing;
}

export function crossingOf(value: unknown, to: Destination): Crossing {
  if (typeof value === 'symbol') return 'refused';
  if ((typeof value !== 'object' && typeof value !== 'function') || value === null) return 'leaf';
  if (originalOf(value) !== undefined) return 'proxy';
  if (typeof value === 'function') return 'refused';
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || prototype === null || Array.isArray(value))
    return 'container';
  const { types } = builtin('util');
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) {
    const memory = ArrayBuffer.isView(value) ? value.buffer : value;
    if (to === 'process' && types.isSharedArrayBuffer(memory)) return 'refused';
    return Buffer.isBuffer(value) ? 'special' : 'leaf';
  }
  if (types.isDate(value) || types.isRegExp(value)) return 'leaf';
  if (types.isMap(value) || types.isSet(value)) return 'container';
  if (types.isBoxedPrimitive(value)) return types.isSymbolObject(value) ? 'refused' : 'leaf';
  if (value instanceof Error || types.isNativeError(value) || value instanceof URL)
    return 'special';
  if (tagOf(value) === 'File' && value instanceof Blob)
    return to === 'thread' ? 'special' : 'refused';
  return ofInstance(value, prototype, to);
}

export function collectionOf(container: object): 'Map' | 'Set' | undefined {
  if (Array.isArray(container) || Object.getPrototypeOf(container) === Object.prototype)
    return undefined;
  const { types } = builtin('util');
  return types.isMap(container) ? 'Map' : types.isSet(container) ? 'Set' : undefined;
}

/** In the order in which a clone visits them, whatever a subclass overrides. A map's keys and values alternate. */
export function childrenOf(container: object): unknown[] {
  const collection = collectionOf(container);
  if (collection === undefined) return Object.values(container);
  if (collection === 'Set') return [...Set.prototype.values.call(container)];
  return [...Map.prototype.entries.call(container)].flat();
}

function hasOnlyPlainFields(value: object): boolean {
  return Reflect.ownKeys(value).every((key) => {
    if (key === 'length' && Array.isArray(value)) return true;
    const descriptor = Object.getOwnPropertyDescriptor(value, key)!;
    return typeof key === 'string' && descriptor.enumerable && 'value' in descriptor;
  });
}

/** Whether a copy would lack something: a prototype, a getter, or a hidden property. */
export function isLossy(root: unknown): boolean {
  const values = new Set([root]);
  for (const value of values) {
    if (Object(value) !== value) continue;
    if (isLeaf(value)) {
      if (plainClassOf(value) === undefined) return true;
      continue;
    }
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === RegExp.prototype && (value as RegExp).lastIndex === 0) continue;
    const isExact =
      prototype === Map.prototype || prototype === Set.prototype
        ? Reflect.ownKeys(value as object).length === 0
        : (prototype === Object.prototype || prototype === Array.prototype) &&
          hasOnlyPlainFields(value as object);
    if (!isExact) return true;
    for (const child of childrenOf(value as object))
      if (typeof child === 'object') values.add(child);
  }
  return false;
}
