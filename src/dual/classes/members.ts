/** The members of a dual class: what each one does on a facade, and across instances. */
import { wrongType } from '../../core/check.js';
import { attempt } from '../../core/promises.js';
import { Callable } from '../calls/callable.js';
import { dualFunction } from '../calls/dual-function.js';
import { kindOf, type Body, type Form } from '../base/form.js';
import { homes, memberForm, placeOf, type Home } from './instance-record.js';
import type { CallFlag } from '../calls/mode.js';
import { ASYNC_ITERATOR, GET, ITERATE_METHOD, METHOD, SET } from '../runner/wire/protocol.js';
import type { RemoteObject } from '../runner/caller/remote.js';
import { Stream, type Opening } from '../streams/stream.js';
import { subjectFor } from '../base/subject.js';
import type { Mode, Modifiers } from '../types.js';

const facadePrototypes = /* @__PURE__ */ new WeakSet<object>();

/** Methods and accessors by key, with those that are inherited. */
function describeClass(prototype: object): Map<string | symbol, PropertyDescriptor> {
  const found = new Map<string | symbol, PropertyDescriptor>();
  for (
    let level = prototype;
    level !== null && level !== Object.prototype;
    level = Object.getPrototypeOf(level)
  ) {
    if (facadePrototypes.has(level)) continue;
    for (const key of Reflect.ownKeys(level)) {
      const isWanted =
        typeof key === 'string' ? key !== 'constructor' : key === Symbol.asyncIterator;
      if (isWanted && !found.has(key)) found.set(key, Object.getOwnPropertyDescriptor(level, key)!);
    }
  }
  return found;
}

export function homeOf(instance: unknown): Home {
  const home = homes.get(instance as object);
  if (home === undefined) throw wrongType('instance', 'an instance of a dual class', instance);
  return home;
}

export class Members {
  readonly #className: string;
  readonly #real: object;
  readonly #descriptors: Map<string | symbol, PropertyDescriptor>;
  readonly #modifiers: Modifiers;
  readonly #callables = new Map<string, Callable>();
  readonly #properties = new Map<string, PropertyDescriptor>();

  constructor(className: string, real: object, modifiers: Modifiers) {
    this.#className = className;
    this.#real = real;
    this.#descriptors = describeClass(real);
    this.#modifiers = modifiers;
  }

  get needsRunner(): boolean {
    return [...this.#descriptors.values()].some(({ value }) => kindOf(value).startsWith('Async'));
  }

  isGetter(key: string): boolean {
    return this.#descriptors.get(key)?.get !== undefined;
  }

  isMethod(key: string | symbol): boolean {
    return typeof this.#descriptors.get(key)?.value === 'function';
  }

  /** Only methods count against the class's `rate` and `semaphore`. */
  callable(op: number, key: string): Callable {
    let callable = this.#callables.get(`${op}${key}`);
    if (callable === undefined) {
      const subject = subjectFor('dual method', `${this.#className}.${key}`);
      const modifiers = op === METHOD ? this.#modifiers : { timeout: this.#modifiers.timeout };
      this.#callables.set(
        `${op}${key}`,
        (callable = new Callable(memberForm(op, key, subject), subject, modifiers)),
      );
    }
    return callable;
  }

  /** The prototype of the facades. */
  buildPrototype(): object {
    const prototype = Object.create(this.#real) as object;
    facadePrototypes.add(prototype);
    // By this tag a facade is refused as an argument. Its clone would be an empty object.
    Object.defineProperty(
      prototype,
      Symbol.toStringTag,
      this.#accessor(Symbol.toStringTag, () => 'DualInstance'),
    );
    for (const key of this.#descriptors.keys()) {
      Object.defineProperty(
        prototype,
        key,
        this.isMethod(key) ? this.#method(key) : this.property(key as string),
      );
    }
    if (this.isMethod(Symbol.asyncIterator)) {
      const blocking = function (this: AsyncIterable<unknown>): unknown {
        return (this[Symbol.asyncIterator] as Body)({ sync: true });
      };
      Object.defineProperty(prototype, Symbol.iterator, {
        value: blocking,
        configurable: true,
        writable: true,
      });
    }
    return prototype;
  }

  /** A getter or field reads in the instance's mode. An assignment cannot be awaited, so it blocks. */
  property(key: string): PropertyDescriptor {
    let descriptor = this.#properties.get(key);
    if (descriptor !== undefined) return descriptor;
    descriptor = this.#accessor(
      key,
      (home) => this.read(home, key, undefined),
      (home, value) => this.callable(SET, key).sync(home, [value], undefined, false),
    );
    this.#properties.set(key, descriptor);
    return descriptor;
  }

  /** A dual function whose first argument is the instance. */
  across(key: string, mode: Mode): Body {
    const member = this.callable(this.isMethod(key) ? METHOD : GET, key);
    const route = (instance: unknown): [Callable, Home] => {
      const home = homeOf(instance);
      return [home.members.callable(home.members.isMethod(key) ? METHOD : GET, key), home];
    };
    const form: Form = {
      async: (_self, [instance, ...args], signal) =>
        attempt(() => {
          const [callable, home] = route(instance);
          return callable.async(home, args, signal);
        }),
      sync(_self, [instance, ...args], bounds, overlap) {
        const [callable, home] = route(instance);
        return callable.sync(home, args, bounds, overlap);
      },
    };
    return dualFunction(new Callable(form, member.subject, {}), mode);
  }

  read(home: Home, key: string, flag: CallFlag | undefined): unknown {
    return this.callable(GET, key).invoke(home, [], flag, home.mode);
  }

  #method(key: string | symbol): PropertyDescriptor {
    const name = typeof key === 'string' ? key : ASYNC_ITERATOR;
    const isStream = kindOf(this.#descriptors.get(key)!.value) === 'AsyncGeneratorFunction';
    const subject = this.callable(METHOD, name).subject;
    const stream = isStream ? new Stream(subject, this.#modifiers) : undefined;
    const bind = (home: Home): Body => {
      if (stream === undefined) return dualFunction(this.callable(METHOD, name), home.mode, home);
      const open = (_self: unknown, args: unknown[]): Opening => {
        const { remote } = placeOf(home, subject) as { remote: RemoteObject };
        return { remote, op: ITERATE_METHOD, args: [name, ...args] };
      };
      return stream.toFunction(open, key === Symbol.asyncIterator ? 'async' : home.mode);
    };
    return this.#accessor(key, (home) => {
      if (!home.methods.has(key)) home.methods.set(key, bind(home));
      return home.methods.get(key);
    });
  }

  // A class that extends a dual class and is then made dual itself has real instances, which find
  // this prototype in their chain. For them it steps aside.
  #accessor(
    key: string | symbol,
    get: (home: Home) => unknown,
    set?: (home: Home, value: unknown) => void,
  ): PropertyDescriptor {
    const real = this.#real;
    return {
      configurable: true,
      get(this: object): unknown {
        const home = homes.get(this);
        return home === undefined ? Reflect.get(real, key, this) : get(home);
      },
      set(this: object, value: unknown): void {
        const home = homes.get(this);
        if (home === undefined || set === undefined) Reflect.set(real, key, value, this);
        else set(home, value);
      },
    };
  }
}
