/** Puts together `dual` and its members, such as `dual.class` and `dual.with`. */
import { isDecoratorContext, type AnyFunction } from '../core/functions/wrappers.js';
import type { ModuleReference } from './base/option-types.js';
import { proxy } from './base/proxy.js';
import type { Constructor } from './base/real-instance.js';
import type { CallFlag } from './calls/mode.js';
import { acrossInstances, defineClass, getMember } from './classes/class.js';
import { defineIterable } from './define-iterable.js';
import { defineDual } from './define.js';
import type { DualFactory } from './factory-types.js';
import { all, isSync } from './forms/combinators.js';
import { defineInline } from './inline/define-inline.js';
import { defineModule, valueReaderOf } from './module.js';
import { checkOptions, DEFAULT_KEYS } from './options.js';
import { shutdown, warmUp } from './runner/caller/remote.js';
import { SyncAsyncIterable } from './streams/iterable.js';
import type { ClassOptions, DualDefaults, DualOptions } from './types.js';

function factory(defaults: DualDefaults): unknown {
  const define = (definition: unknown, options: DualOptions = {}): AnyFunction =>
    defineDual(definition, isDecoratorContext(options) ? {} : options, defaults);
  return Object.assign(define, {
    with(more: DualDefaults): unknown {
      checkOptions(more, DEFAULT_KEYS);
      return factory({ ...defaults, ...more });
    },
    inline: (definition: unknown, options: DualOptions = {}) =>
      defineInline(definition, options, defaults),
    class: (Class: Constructor, options: ClassOptions = {}) =>
      defineClass(Class, options, defaults),
    module: (specifier: string | URL, from?: ModuleReference, options: DualOptions = {}) =>
      defineModule(specifier, from, options, defaults),
    iterable: (source: unknown, options: DualOptions = {}) =>
      defineIterable(source, options, defaults),
    filter: (source: unknown, predicate: AnyFunction) =>
      SyncAsyncIterable.of(source).filter(predicate),
    sorted: (source: unknown, options?: object) => SyncAsyncIterable.of(source).sorted(options),
    get: (owner: object, key: string, flag?: CallFlag) =>
      (valueReaderOf(owner) ?? getMember.bind(undefined, owner))(key, flag),
    member: acrossInstances,
    proxy,
    isSync,
    all,
    warmUp,
    shutdown,
  });
}

/** Makes one definition callable both ways: awaited, or blocking with `{ sync: true }`. */
export const dual = /* @__PURE__ */ factory({}) as DualFactory;
