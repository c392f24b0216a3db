/** Runs one operation on an instance of a dual class, on this thread or on the runner. */
import { WaitwiseError } from '../../core/errors.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import type { Form } from '../base/form.js';
import { mapResult } from '../base/pending.js';
import { disposeOf, type Instance } from '../base/real-instance.js';
import { refusePromise } from '../base/refuse-promise.js';
import { driveAsync, driveSync, isGenerator } from '../generators/drive.js';
import { ITSELF } from '../runner/caller/runner.js';
import {
  ASYNC_ITERATOR,
  DELETE,
  DISPOSE,
  GET,
  ITERATE_METHOD,
  METHOD,
} from '../runner/wire/protocol.js';
import { LocalCursor, RemoteCursor, type Cursor } from '../streams/cursor.js';
import { placeOf, type InstanceRecord } from './instance-record.js';

const FIX =
  "Give the class a method declared with `async`, or the option thread: 'worker', so that its instances live on the runner.";

function performHere(instance: Instance, op: number, key: string, args: unknown[]): unknown {
  if (op === METHOD) return (instance[key] as AnyFunction)(...args);
  if (op === DISPOSE) return disposeOf(instance, args[0] === true);
  if (op === DELETE) return delete instance[key];
  return op === GET ? instance[key] : void (instance[key] = args[0]);
}

/** The form of one operation on one member. Its `self` is an `InstanceRecord`. */
export function memberForm(op: number, key: string, subject: Subject): Form {
  const placeFor = (record: InstanceRecord): InstanceRecord['place'] =>
    op === DISPOSE ? record.place : placeOf(record, subject);
  // A method that returns `this` gives users their own object, not the one behind it.
  const outward = (record: InstanceRecord, value: unknown): unknown =>
    value === ('here' in record.place ? record.place.here : ITSELF) ? record.facade : value;
  return {
    async: (self, args, signal) =>
      attempt(() => {
        const place = placeFor(self as InstanceRecord);
        if ('remote' in place) return place.remote.async(op, [key, ...args], subject, signal);
        const result = performHere(place.here, op, key, args);
        return op === METHOD && isGenerator(result) ? driveAsync(result, signal) : result;
      }).then((value) => outward(self as InstanceRecord, value)),
    sync(self, args, scope, overlap) {
      const place = placeFor(self as InstanceRecord);
      let result: unknown;
      if ('remote' in place)
        result = place.remote.sync(op, [key, ...args], subject, scope, overlap);
      else {
        result = refusePromise(performHere(place.here, op, key, args), subject, FIX);
        if (op === METHOD && isGenerator(result))
          result = driveSync(result, result.next(), scope, overlap);
      }
      return mapResult(result, (value) => outward(self as InstanceRecord, value));
    },
  };
}

/** One run of a member that returns an async iterator. */
export function memberCursor(
  record: InstanceRecord,
  key: string | symbol,
  args: unknown[],
  subject: Subject,
): Cursor {
  const place = placeOf(record, subject);
  if ('remote' in place) {
    const name = typeof key === 'string' ? key : ASYNC_ITERATOR;
    return new RemoteCursor(place.remote, ITERATE_METHOD, [name, ...args], subject);
  }
  return new LocalCursor(subject, (isSync) => {
    if (!isSync) return (place.here[key] as AnyFunction)(...args);
    throw new WaitwiseError(
      'SYNC_UNSUPPORTED',
      `a blocking loop cannot read ${subject} on this thread. ${FIX}`,
      subject,
    );
  });
}
