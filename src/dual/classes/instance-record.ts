/** What is kept for each instance of a dual class: its mode, and the thread that it lives on. */
import { wrongType } from '../../core/check.js';
import { ClosedError } from '../../core/errors.js';
import type { AnyFunction, Kind } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import type { Mode } from '../base/option-types.js';
import { kindOfField, type Instance } from '../base/real-instance.js';
import type { Callable } from '../calls/callable.js';
import type { RemoteObject } from '../runner/caller/remote.js';

/** How to reach the members of an instance's class. */
export interface MemberCalls {
  isMethod(key: string): boolean;
  callable(op: number, key: string): Callable;
}

export interface InstanceRecord {
  /** The object that users hold. */
  readonly facade: object;
  readonly mode: Mode;
  readonly place:
    { here: Instance } | { remote: RemoteObject; fields: Map<string, Kind | undefined> };
  /** Its methods, as bound dual functions, made when first read. */
  readonly methods: Map<PropertyKey, AnyFunction>;
  readonly members: MemberCalls;
  isDisposed: boolean;
  onDispose?: () => void;
}

export const instanceRecords: WeakMap<object, InstanceRecord> = /* @__PURE__ */ new WeakMap();

export function placeOf(record: InstanceRecord, subject: Subject): InstanceRecord['place'] {
  if (record.isDisposed)
    throw new ClosedError(`${subject} was used after its instance was disposed`, subject);
  return record.place;
}

export function recordOf(instance: unknown): InstanceRecord {
  const record = instanceRecords.get(instance as object);
  if (record === undefined) throw wrongType('instance', 'an instance of a dual class', instance);
  return record;
}

/** The kind of function that a field holds. On the runner, that is as of its last assignment from here. */
export function functionField({ place }: InstanceRecord, key: string): Kind | undefined {
  return 'here' in place ? kindOfField(place.here, key) : place.fields.get(key);
}
