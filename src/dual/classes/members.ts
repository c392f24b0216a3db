/** The members of a dual class: what each one does on a facade, and across instances. */
import { attempt } from '../../core/promises.js';
import { kindOf, type AnyFunction } from '../../core/wrappers.js';
import type { Form } from '../base/form.js';
import type { Mode, Modifiers } from '../base/option-types.js';
import { subjectFor } from '../base/subject.js';
import { Callable } from '../calls/callable.js';
import { dualFunction } from '../calls/dual-function.js';
import type { RemoteObject } from '../runner/caller/remote.js';
import { ASYNC_ITERATOR, GET, ITERATE_METHOD, METHOD, SET } from '../runner/wire/protocol.js';
import { Stream, type GeneratorCall } from '../streams/stream.js';
import {
  instanceRecords,
  placeOf,
  recordOf,
  type InstanceRecord,
  type MemberCalls,
} from './instance-record.js';
import { memberForm } from './member-form.js';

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

export class Members implements MemberCalls {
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
        return (this[Symbol.asyncIterator] as AnyFunction)({ sync: true });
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
      (record) => this.callable(GET, key).invoke(record, [], undefined, record.mode),
      (record, value) => this.callable(SET, key).sync(record, [value], undefined, false),
    );
    this.#properties.set(key, descriptor);
    return descriptor;
  }

  /** A dual function whose first argument is the instance. */
  across(key: string, mode: Mode): AnyFunction {
    const member = this.callable(this.isMethod(key) ? METHOD : GET, key);
    const route = (instance: unknown): [Callable, InstanceRecord] => {
      const record = recordOf(instance);
      return [record.members.callable(record.members.isMethod(key) ? METHOD : GET, key), record];
    };
    const form: Form = {
      async: (_self, [instance, ...args], signal) =>
        attempt(() => {
          const [callable, record] = route(instance);
          return callable.async(record, args, signal);
        }),
      sync(_self, [instance, ...args], scope, overlap) {
        const [callable, record] = route(instance);
        return callable.sync(record, args, scope, overlap);
      },
    };
    return dualFunction(new Callable(form, member.subject, {}), mode);
  }

  #method(key: string | symbol): PropertyDescriptor {
    const name = typeof key === 'string' ? key : ASYNC_ITERATOR;
    const isStream = kindOf(this.#descriptors.get(key)!.value) === 'AsyncGeneratorFunction';
    const subject = this.callable(METHOD, name).subject;
    const stream = isStream ? new Stream(subject, this.#modifiers) : undefined;
    const bind = (record: InstanceRecord): AnyFunction => {
      if (stream === undefined)
        return dualFunction(this.callable(METHOD, name), record.mode, record);
      const open = (_self: unknown, args: unknown[]): GeneratorCall => {
        const { remote } = placeOf(record, subject) as { remote: RemoteObject };
        return { remote, op: ITERATE_METHOD, args: [name, ...args] };
      };
      return stream.toFunction(open, key === Symbol.asyncIterator ? 'async' : record.mode);
    };
    return this.#accessor(key, (record) => {
      if (!record.methods.has(key)) record.methods.set(key, bind(record));
      return record.methods.get(key);
    });
  }

  // A class that extends a dual class and is then made dual itself has real instances, which find
  // this prototype in their chain. For them it steps aside.
  #accessor(
    key: string | symbol,
    get: (record: InstanceRecord) => unknown,
    set?: (record: InstanceRecord, value: unknown) => void,
  ): PropertyDescriptor {
    const real = this.#real;
    return {
      configurable: true,
      get(this: object): unknown {
        const record = instanceRecords.get(this);
        return record === undefined ? Reflect.get(real, key, this) : get(record);
      },
      set(this: object, value: unknown): void {
        const record = instanceRecords.get(this);
        if (record === undefined || set === undefined) Reflect.set(real, key, value, this);
        else set(record, value);
      },
    };
  }
}
