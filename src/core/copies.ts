/**
 * What all copies of this package in one thread have in common, whatever their version. A value
 * that changes its shape must get a new name.
 */

const STATE = /* @__PURE__ */ Symbol.for('waitwise.state');

function sharedState(): Record<string, unknown> {
  return ((globalThis as { [STATE]?: Record<string, unknown> })[STATE] ??= {});
}

/** The value that the first copy has made for `name`. */
export function shared<T>(name: string, make: () => T): T {
  return (sharedState()[name] ??= make()) as T;
}

/** Offers a value that is made only when it is read. */
export function sharedLater(name: string, get: () => unknown): void {
  Object.defineProperty(sharedState(), name, { get, configurable: true });
}

/** Makes `instanceof Class` true for the instances of that class in other copies too. */
export function shareClass(Class: { prototype: object }, name: string): void {
  const mark = Symbol.for(`waitwise.${name}`);
  const { prototype } = Class;
  Object.defineProperty(prototype, mark, { value: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    configurable: true,
    value(this: { prototype: object }, value: unknown): boolean {
      // A user's subclass inherits this method, and has only its own instances.
      if (this !== Class)
        return Object.prototype.isPrototypeOf.call(this.prototype, value as object);
      return typeof value === 'object' && value !== null && value !== prototype && mark in value;
    },
  });
}
