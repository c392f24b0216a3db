/** The real instance behind a dual class, in whichever thread it lives. */
import { kindOf, type Kind } from '../../core/functions/wrappers.js';
import { isThenable } from '../../core/promises.js';
import { plain } from '../../core/text.js';

export type Instance = Record<PropertyKey, unknown>;
export type Constructor = new (...args: unknown[]) => Instance;

export function instantiate(Class: Constructor, args: unknown[], cached: string[]): Instance {
  const instance = new Class(...args);
  if (cached.length === 0) return instance;
  const prototype = Object.getPrototypeOf(instance) as object;
  Object.setPrototypeOf(instance, layerOver(prototype, cached));
  for (const key of cached) remember(instance, key, prototype);
  return instance;
}

/** By the prototype of a class, and then by its list of cached getters. */
const layers = /* @__PURE__ */ new WeakMap<object, Map<string, object>>();

/**
 * A prototype between an instance and its class. After `delete` has removed a cached value, the next read reaches
 * this layer, which caches anew.
 */
function layerOver(prototype: object, cached: string[]): object {
  const known = layers.get(prototype) ?? new Map<string, object>();
  const name = JSON.stringify(cached);
  if (known.has(name)) return known.get(name)!;
  const layer = Object.create(prototype) as object;
  for (const key of cached) {
    Object.defineProperty(layer, key, {
      configurable: true,
      get(this: Instance): unknown {
        return remember(this, key, prototype)[key];
      },
      set(this: Instance, value: unknown): void {
        remember(this, key, prototype)[key] = value;
      },
    });
  }
  layers.set(prototype, known.set(name, layer));
  return layer;
}

/** Makes a getter run once, also for the class's own code. A failure is not remembered. */
function remember(instance: Instance, key: string, prototype: object): Instance {
  let memo: { value: unknown } | undefined;
  return Object.defineProperty(instance, key, {
    configurable: true,
    get(): unknown {
      if (memo !== undefined) return memo.value;
      const own = (memo = { value: Reflect.get(prototype, key, instance) as unknown });
      if (isThenable(own.value))
        own.value.then(undefined, () => memo === own && (memo = undefined));
      return own.value;
    },
    set(value: unknown): void {
      if (!Reflect.set(prototype, key, value, instance))
        throw new TypeError(`the getter ${plain(key)} has no setter`);
      memo = undefined;
    },
  });
}

export function disposeOf(instance: Instance, canAwait: boolean): unknown {
  const [sync, async] = [instance[Symbol.dispose], instance[Symbol.asyncDispose]];
  const dispose = canAwait ? (async ?? sync) : (sync ?? async);
  return typeof dispose === 'function' ? dispose.call(instance) : undefined;
}

/** The fields of an instance, each with the kind of function that it holds, if it holds one. */
export function fieldsOfInstance(instance: Instance): Map<string, Kind | undefined> {
  return new Map(Object.keys(instance).map((key) => [key, kindOfField(instance, key)]));
}

export function kindOfField(instance: Instance, key: string): Kind | undefined {
  const value: unknown = Object.getOwnPropertyDescriptor(instance, key)?.value;
  // A class is a value: it cannot be called.
  const isCallable =
    typeof value === 'function' &&
    Object.getOwnPropertyDescriptor(value, 'prototype')?.writable !== false;
  return isCallable ? kindOf(value) : undefined;
}
