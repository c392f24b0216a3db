/**
 * `dual.class`. Users hold a facade, which forwards to one real instance of their class. The real
 * one is untouched, so inside it `this.other()` and private fields behave as they were written.
 */
import { checkFlag, checkFunction, wrongType } from '../../core/check.js';
import type { AnyFunction, Kind } from '../../core/functions/wrappers.js';
import { attempt, noop } from '../../core/promises.js';
import { identityOf, keyOf } from '../../core/values/key.js';
import { withoutContext } from '../../core/waiting/call-context.js';
import { toLimits } from '../../primitives/limit-options.js';
import { syncScope } from '../../core/waiting/cancel-scope.js';
import type { Mode } from '../base/option-types.js';
import { instantiate, type Constructor } from '../base/real-instance.js';
import { subjectFor } from '../base/subject.js';
import { isSyncCall, takeFlag, type CallFlag } from '../calls/mode.js';
import { locate } from '../loading/locate.js';
import { checkOptions } from '../options.js';
import { withLoan } from '../runner/caller/loan.js';
import { RemoteFunction } from '../runner/caller/remote.js';
import { CONSTRUCT, DELETE, DISPOSE, GET } from '../runner/wire/protocol.js';
import type { ClassOptions, DualOptions } from '../types.js';
import { instanceRecords, recordOf, type InstanceRecord } from './instance-record.js';
import { Members } from './members.js';

/** The classes that were passed to `dual.class`. */
const realClasses = /* @__PURE__ */ new WeakSet<object>();
const dualClasses = /* @__PURE__ */ new WeakMap<object, { members: Members; mode: Mode }>();

function dispose(facade: object, mode: Mode): unknown {
  const record = recordOf(facade);
  if (record.isDisposed) return undefined;
  record.isDisposed = true;
  record.onDispose?.();
  if ('remote' in record.place) {
    record.place.remote.unwatch();
    if (!record.place.remote.runner.isAlive) return undefined;
  }
  return record.members
    .callable(DISPOSE, 'dispose')
    .invoke(record, [mode === 'async'], undefined, mode);
}

function addDisposers(prototype: object, real: Record<symbol, AnyFunction | undefined>): void {
  const disposer = (key: symbol, run: (facade: object) => unknown): PropertyDescriptor => ({
    configurable: true,
    writable: true,
    value(this: object): unknown {
      return instanceRecords.has(this)
        ? run(this)
        : (real[key] ?? real[Symbol.dispose])?.call(this);
    },
  });
  Object.defineProperties(prototype, {
    [Symbol.dispose]: disposer(Symbol.dispose, (facade) => void dispose(facade, 'sync')),
    [Symbol.asyncDispose]: disposer(Symbol.asyncDispose, (facade) =>
      attempt(() => dispose(facade, 'async')).then(noop),
    ),
  });
}

export function defineClass(Class: Constructor, own: ClassOptions, defaults: DualOptions): unknown {
  checkFunction('what dual.class is applied to', Class);
  checkOptions(own, [
    'module',
    'id',
    'default',
    'thread',
    'cached',
    'limited',
    'singleton',
    'rate',
    'semaphore',
    'timeout',
  ]);
  const options = { ...defaults, ...own };
  const {
    cached = [],
    limited = [],
    singleton = false,
    timeout,
    default: defaultMode = 'async',
  } = options;
  checkFlag('singleton', singleton);
  const subject = subjectFor('dual class', options.name ?? Class.name);
  const members = new Members(
    subject.name ?? 'class',
    Class.prototype as object,
    {
      timeout,
      ...toLimits(options, subject.name),
    },
    limited,
  );
  for (const [option, keys] of Object.entries({ cached, limited })) {
    if (!Array.isArray(keys)) throw wrongType(option, 'an array of getter names', keys);
    for (const key of keys)
      if (!members.isGetter(key))
        throw wrongType(`each of ${option}`, `a getter of ${subject}`, key);
  }

  const isRemote = members.needsRunner || options.thread === 'worker';
  const remote = isRemote
    ? new RemoteFunction(locate(Class, subject, options.module, options.id))
    : undefined;
  const singletons = new Map<string, InstanceRecord>();

  /** `delete` of a cached getter cannot be awaited, so it blocks. */
  const forgetting: ProxyHandler<object> = {
    deleteProperty: (target, key) =>
      (cached as unknown[]).includes(key)
        ? (members
            .callable(DELETE, key as string)
            .sync(recordOf(target), [], undefined, false) as boolean)
        : Reflect.deleteProperty(target, key),
  };

  function build(
    prototype: object,
    args: unknown[],
    flag: CallFlag | undefined,
    mode: Mode,
  ): InstanceRecord {
    let place: InstanceRecord['place'];
    let fields: string[];
    if (remote === undefined) {
      place = { here: instantiate(Class, args, cached as string[]) };
      fields = Object.keys(place.here);
    } else {
      // This blocks in both modes: `new` cannot be awaited, and the constructor's error belongs here.
      const scope = syncScope({ timeout: flag?.timeout ?? timeout }, subject);
      const made = withLoan((loan) =>
        remote.create(CONSTRUCT, [cached, ...args], subject, scope, loan),
      );
      place = { remote: made.object, fields: made.result as Map<string, Kind | undefined> };
      fields = [...place.fields.keys()];
    }
    const target = Object.create(prototype) as object;
    const facade = cached.length === 0 ? target : new Proxy(target, forgetting);
    for (const key of fields) Object.defineProperty(facade, key, members.property(key));
    const record: InstanceRecord = {
      facade,
      mode,
      place,
      members,
      methods: new Map(),
      isDisposed: false,
    };
    instanceRecords.set(facade, record).set(target, record);
    // A new field on the facade would be a second state. A subclass may have its own.
    if (prototype === DualClass.prototype) Object.preventExtensions(facade);
    return record;
  }

  function DualClass(...args: unknown[]): object {
    const target = new.target as unknown as Constructor | undefined;
    if (target === undefined) throw new TypeError(`${subject} must be called with new`);
    if (realClasses.has(target)) return Reflect.construct(Class, args, target) as object;
    const flag = takeFlag(args);
    flag?.signal?.throwIfAborted();
    const mode = isSyncCall(flag, defaultMode) ? 'sync' : 'async';
    if (!singleton) return build(target.prototype as object, args, flag, mode).facade;

    const key = `${mode}${identityOf(target)}${keyOf(withoutContext(args))}`;
    const known = singletons.get(key);
    if (known !== undefined && !('remote' in known.place && !known.place.remote.runner.isAlive))
      return known.facade;
    const record = build(target.prototype as object, args, flag, mode);
    singletons.set(key, record);
    record.onDispose = (): void => void (singletons.get(key) === record && singletons.delete(key));
    return record.facade;
  }

  DualClass.prototype = members.buildPrototype();
  Object.defineProperty(DualClass.prototype, 'constructor', {
    value: DualClass,
    configurable: true,
    writable: true,
  });
  addDisposers(DualClass.prototype as object, Class.prototype as Record<symbol, AnyFunction>);
  Object.defineProperty(DualClass, 'name', { value: Class.name });
  realClasses.add(Class);
  dualClasses.set(DualClass, { members, mode: defaultMode });
  return Object.setPrototypeOf(DualClass, Class);
}

export function getMember(instance: object, key: string, flag?: CallFlag): unknown {
  const record = recordOf(instance);
  if (record.members.isMethod(key)) throw wrongType('key', 'the name of a getter or field', key);
  return record.members.callable(GET, key).invoke(record, [], flag, record.mode);
}

export function acrossInstances(Class: object, key: string): AnyFunction {
  const known = dualClasses.get(Class);
  if (known === undefined) throw wrongType('Class', 'a class made by dual.class', Class);
  if (typeof key !== 'string') throw wrongType('key', 'the name of a method, getter or field', key);
  return known.members.across(key, known.mode);
}
