/** The function that users call, around a `Callable`. */
import { carryOver, type AnyFunction } from '../../core/functions/wrappers.js';
import { observer, type Subject } from '../../core/observer.js';
import { StepCall } from '../generators/step.js';
import { batchMethods } from './batch.js';
import type { Callable } from './callable.js';
import { StartedCall } from './future.js';
import { isSyncCall, takeFlag, type DefaultMode } from './mode.js';
import { setSyncEntry, type SyncEntry } from './sync-entry.js';

/**
 * It carries what is on the `originals`. With `receiver`, that is `this` for every call, as for the
 * method of an instance.
 */
export function dualFunction(
  callable: Callable,
  mode: DefaultMode,
  originals: object[] = [],
  receiver?: unknown,
): AnyFunction {
  function call(this: unknown, ...args: unknown[]): unknown {
    return callable.invoke(receiver ?? this, args, takeFlag(args), mode);
  }
  // In `f.sync(...)`, `this` is `f` and means nothing. With `f.sync.call(object, ...)` it does.
  const selfOf = (self: unknown): unknown => receiver ?? (self === call ? undefined : self);
  const { cache, subject, syncSide } = callable;
  const start = (mode === 'natural' ? callable.natural : callable.sync).bind(callable);
  const entry: SyncEntry = {
    givesPromise(args) {
      const flag = takeFlag([...args]);
      const isNatural = mode === 'natural' && flag === undefined;
      return isNatural ? callable.seen!.returnsPromise === true : !isSyncCall(flag, mode);
    },
    call: (self, args, caller, overlap) =>
      callable.sync(receiver ?? self, args, caller.scope, overlap, takeFlag(args)),
    direct:
      syncSide &&
      ((...args) =>
        observer !== undefined ||
        receiver !== undefined ||
        typeof args[args.length - 1] === 'object'
          ? callable.sync(receiver, args, undefined, false, takeFlag(args))
          : syncSide(...args)),
  };
  return assemble(call, subject, originals, entry, {
    ...batchMethods(callable, receiver, mode),
    cache: {
      clear: (): void => cache?.clear(),
      delete: (...args: unknown[]): unknown => cache?.delete(args) ?? false,
    },
    sync(this: unknown, ...args: unknown[]): unknown {
      return callable.sync(selfOf(this), args, undefined, false);
    },
    async(this: unknown, ...args: unknown[]): unknown {
      return callable.async(selfOf(this), args, undefined);
    },
    step(this: unknown, ...args: unknown[]): StepCall {
      return new StepCall(callable, selfOf(this), args);
    },
    start(this: unknown, ...args: unknown[]): StartedCall {
      return new StartedCall(() => start(selfOf(this), args, undefined, true), subject);
    },
  });
}

/** Gives `call` its name and members, and whatever else is on the `originals`. */
export function assemble(
  call: AnyFunction,
  subject: Subject,
  originals: object[],
  entry: SyncEntry,
  members: object,
): AnyFunction {
  for (const original of originals) carryOver(original, call, ['name', ...Object.keys(members)]);
  Object.defineProperty(call, 'name', { value: subject.name ?? '' });
  setSyncEntry(call, entry);
  return Object.assign(call, members);
}
