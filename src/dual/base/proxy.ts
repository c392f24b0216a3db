/** `dual.proxy`: marks a function or an iterable as one that stays in its thread. */
import { wrongType } from '../../core/check.js';
import { shared } from '../../core/copies.js';

const marks = /* @__PURE__ */ shared('proxies', () => ({
  /** Until one is made, no value has to be looked up. */
  hasAny: false,
  originals: new WeakMap<object, object>(),
  proxies: new WeakMap<object, object>(),
}));

/** The methods of a Map or a generator work only on the object itself. */
const FORWARDING: ProxyHandler<object> = {
  get(target, key) {
    const value: unknown = Reflect.get(target, key);
    const isMethod =
      typeof value === 'function' && key !== 'constructor' && !Object.hasOwn(target, key);
    return isMethod ? value.bind(target) : value;
  },
  set: (target, key, value) => Reflect.set(target, key, value),
};

/** Undefined unless `dual.proxy` has made `value`. */
export function originalOf(value: unknown): object | undefined {
  return marks.hasAny ? marks.originals.get(value as object) : undefined;
}

/** One original always gives the same proxy, so that a cache knows it again. */
export function proxy(original: unknown): object {
  const isFunction = typeof original === 'function';
  if (!isFunction && (typeof original !== 'object' || !(Symbol.iterator in Object(original))))
    throw wrongType('what dual.proxy is applied to', 'a function or a sync iterable', original);
  const target = originalOf(original) ?? (original as object);
  let made = marks.proxies.get(target);
  if (made === undefined) {
    marks.proxies.set(target, (made = new Proxy(target, isFunction ? {} : FORWARDING)));
    marks.originals.set(made, target);
    marks.hasAny = true;
  }
  return made;
}
