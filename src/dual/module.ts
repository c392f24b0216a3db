/** `dual.module`: the exports of any module as dual functions. */
import { wrongType } from '../core/check.js';
import type { AnyFunction } from '../core/functions/wrappers.js';
import { toLimits } from '../primitives/limit-options.js';
import type { ModuleReference } from './base/option-types.js';
import { subjectFor } from './base/subject.js';
import { Callable } from './calls/callable.js';
import { dualFunction } from './calls/dual-function.js';
import type { CallFlag } from './calls/mode.js';
import { runnerForm } from './forms/definitions.js';
import { callerFile } from './loading/call-sites.js';
import { exportOf } from './loading/evaluate.js';
import { existingFile, urlOf } from './loading/locate.js';
import { importModule } from './loading/typescript.js';
import { checkOptions, MODIFIER_KEYS } from './options.js';
import { RemoteFunction } from './runner/caller/remote.js';
import type { DualOptions } from './types.js';

/** What `specifier` is relative to. A file that is not there gives way to its folder, or else to the caller. */
function baseOf(url: string | undefined): string {
  return (url && (existingFile(url) ?? existingFile(new URL('.', url).href))) ?? callerFile();
}

type ValueReader = (key: string, flag: CallFlag | undefined) => unknown;

/** For each dual module, and each member of one. */
const valueReaders = /* @__PURE__ */ new WeakMap<object, ValueReader>();

/** Undefined unless `owner` is a dual module, or a member of one. */
export function valueReaderOf(owner: object): ValueReader | undefined {
  return valueReaders.get(owner);
}

/** Gives `target`'s own members, and for any other name what `define` makes of it, once. */
function withMembers(target: object, define: (name: string) => AnyFunction): object {
  const members = new Map<string, AnyFunction>();
  return new Proxy(target, {
    get(_target, name, receiver): unknown {
      // With a `then`, it could not be returned from an async function.
      if (typeof name !== 'string' || name === 'then' || name === 'toJSON')
        return Reflect.get(target, name, receiver);
      if (target instanceof Function && name in target) return Reflect.get(target, name, receiver);
      if (!members.has(name)) members.set(name, define(name));
      return members.get(name);
    },
  });
}

/** Nothing is imported until a call needs it, so any name is taken for a function until then. */
export function defineModule(
  address: string | URL,
  from: ModuleReference | undefined,
  own: DualOptions,
  defaults: DualOptions,
): object {
  if (typeof address !== 'string' && !(address instanceof URL))
    throw wrongType('specifier', 'a string', address);
  if (from === undefined && !(address instanceof URL))
    throw wrongType('the second argument of dual.module', 'import.meta or __filename', from);
  checkOptions(own, ['default', 'thread', ...MODIFIER_KEYS]);
  const specifier = String(address);
  const file = baseOf(from === undefined ? undefined : urlOf(from));
  const merged = { ...defaults, ...own };
  // One semaphore and one rate cover all the functions.
  const options = { ...merged, ...toLimits(merged, merged.name ?? specifier) };
  const mode = options.default ?? 'async';
  let namespace: Record<string, unknown> | undefined;

  function callableFor(path: string[], isValue: boolean): Callable {
    const subject = subjectFor(isValue ? 'value' : 'function', path.join('.'));
    const target = { by: 'export', label: `${subject}`, specifier, file, path, isValue } as const;
    const here = async (...args: unknown[]): Promise<unknown> =>
      exportOf((namespace ??= await importModule(file, specifier)), target)(...args);
    const form = runnerForm(
      new RemoteFunction(() => target),
      subject,
      options.thread === 'worker' ? undefined : here,
    );
    return new Callable(form, subject, isValue ? { timeout: options.timeout } : options);
  }

  function readsValues<Owner extends object>(owner: Owner, path: string[]): Owner {
    const readers = new Map<string, Callable>();
    valueReaders.set(owner, (key, flag) => {
      if (typeof key !== 'string') throw wrongType('key', 'the name of an export', key);
      if (!readers.has(key)) readers.set(key, callableFor([...path, key], true));
      return readers.get(key)!.invoke(undefined, [], flag, mode);
    });
    return owner;
  }

  // The members of a member come through its prototype, so that a call of it passes no proxy.
  function define(path: string[]): AnyFunction {
    const members = withMembers(Object.create(Function.prototype) as object, (name) =>
      define([...path, name]),
    );
    return readsValues(
      Object.setPrototypeOf(dualFunction(callableFor(path, false), mode), members) as AnyFunction,
      path,
    );
  }

  return readsValues(
    withMembers(Object.freeze({}), (name) => define([name])),
    [],
  );
}
