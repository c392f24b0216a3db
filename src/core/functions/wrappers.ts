/** What `wrap`, `watch` and `dual` have in common: standing in for a user's function. */

export type AnyFunction = (this: unknown, ...args: unknown[]) => unknown;

export type Kind = 'Function' | 'AsyncFunction' | 'GeneratorFunction' | 'AsyncGeneratorFunction';

export function kindOf(fn: unknown): Kind {
  return Object.prototype.toString.call(fn).slice(8, -1) as Kind;
}

export interface Twins {
  sync: AnyFunction;
  async: AnyFunction;
}

export function isDual(value: unknown): value is AnyFunction & Twins {
  const { sync, async } = Object(value) as Partial<Twins>;
  return typeof value === 'function' && typeof sync === 'function' && typeof async === 'function';
}

/** What reflect-metadata adds to `Reflect`, if the program has loaded it. */
interface MetadataApi {
  getMetadataKeys?(target: object): unknown[];
  getMetadata(key: unknown, target: object): unknown;
  defineMetadata(key: unknown, value: unknown, target: object): void;
}

/** These describe the function itself, or would let `util.promisify` go round the wrapper. */
const STAYING: PropertyKey[] = [
  'prototype',
  'arguments',
  'caller',
  Symbol.toStringTag,
  /* @__PURE__ */ Symbol.for('nodejs.util.promisify.custom'),
];

/**
 * Gives `wrapper` the name, length, properties and metadata of `fn`. Frameworks keep routes and
 * guards there, so a wrapper without them would switch those off.
 */
export function carryOver<F extends object>(fn: object, wrapper: F, except: PropertyKey[] = []): F {
  for (const key of Reflect.ownKeys(fn)) {
    if (STAYING.includes(key) || except.includes(key)) continue;
    const { get, set, enumerable, value } = Object.getOwnPropertyDescriptor(fn, key)!;
    const access =
      (get ?? set) ? { get: get?.bind(fn), set: set?.bind(fn) } : { value, writable: true };
    Object.defineProperty(wrapper, key, { ...access, enumerable, configurable: true });
  }
  const api = Reflect as unknown as MetadataApi;
  for (const key of api.getMetadataKeys?.(fn) ?? []) {
    api.defineMetadata(key, api.getMetadata(key, fn), wrapper);
  }
  return wrapper;
}

/** Makes `kindOf` say what `wrapper` returns. */
export function declareKind<F extends object>(wrapper: F, kind: Kind): F {
  return Object.defineProperty(wrapper, Symbol.toStringTag, { value: kind });
}

/** An object in the place of a function. A promise there is a slip: the function was called too early. */
export function isSettings(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !(value instanceof Promise);
}

/** The second argument of a standard decorator. */
export function isDecoratorContext(value: unknown): boolean {
  return typeof value === 'object' && value !== null && 'addInitializer' in value;
}

/** Makes `wrap(fn, options)` a method decorator too, of both kinds, with or without options. */
export function asDecorator<Options>(
  wrap: (fn: unknown, options: Options | undefined) => AnyFunction,
  preset?: Options,
): (target: unknown, second?: unknown, descriptor?: PropertyDescriptor) => unknown {
  return (target, second, descriptor) => {
    if (typeof descriptor === 'object') {
      // In place, since some that compose decorators, as NestJS does, ignore what each returns.
      descriptor.value = wrap(descriptor.value, preset);
      return descriptor;
    }
    if (isSettings(target) && second === undefined) return asDecorator(wrap, target as Options);
    return wrap(target, isDecoratorContext(second) ? preset : ((second as Options) ?? preset));
  };
}
