/** Puts together `dual` and its members, such as `dual.class` and `dual.with`. */
import { kindOf, type AnyFunction, type Twins } from '../core/wrappers.js';
import type { ModuleReference } from './base/option-types.js';
import type { Constructor } from './base/real-instance.js';
import { acrossInstances, defineClass, getMember } from './classes/class.js';
import { defineDual } from './define.js';
import type { DualFactory } from './factory-types.js';
import { all, isSync } from './forms/combinators.js';
import { defineModule } from './module.js';
import { checkOptions, DEFAULT_KEYS } from './options.js';
import { shutdown, warmUp } from './runner/caller/remote.js';
import { SyncAsyncIterable } from './streams/iterable.js';
import type { ClassOptions, DualDefaults, DualOptions } from './types.js';

function iterableFrom(source: unknown, define: (fn: unknown) => AnyFunction): SyncAsyncIterable {
  const open = kindOf(source) === 'AsyncGeneratorFunction' ? define(source) : source;
  const isPair =
    typeof (open as Twins | null)?.sync === 'function' &&
    typeof (open as Twins).async === 'function';
  if (!isPair && typeof open !== 'function') return SyncAsyncIterable.of(open);
  const { sync, async } = (isPair ? open : { sync: open, async: open }) as Record<
    keyof Twins,
    () => Iterable<unknown>
  >;
  return new SyncAsyncIterable(
    () => sync(),
    () => async(),
  );
}

function factory(defaults: DualDefaults): unknown {
  const define = (definition: unknown, options: DualOptions = {}): AnyFunction =>
    defineDual(definition, options, defaults);
  return Object.assign(define, {
    with(more: DualDefaults): unknown {
      checkOptions(more, DEFAULT_KEYS);
      return factory({ ...defaults, ...more });
    },
    class: (Class: Constructor, options: ClassOptions = {}) =>
      defineClass(Class, options, defaults),
    module: (specifier: string, from: ModuleReference, options: DualOptions = {}) =>
      defineModule(specifier, from, options, defaults),
    iterable: (source: unknown, options?: DualOptions) =>
      iterableFrom(source, (fn) => define(fn, options)),
    filter: (source: unknown, predicate: AnyFunction) =>
      SyncAsyncIterable.of(source).filter(predicate),
    sorted: (source: unknown, options?: object) => SyncAsyncIterable.of(source).sorted(options),
    get: getMember,
    member: acrossInstances,
    isSync,
    all,
    warmUp,
    shutdown,
  });
}

/** Makes one definition callable both ways: awaited, or blocking with `{ sync: true }`. */
export const dual = /* @__PURE__ */ factory({}) as DualFactory;
