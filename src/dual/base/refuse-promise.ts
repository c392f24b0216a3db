import { WaitwiseError } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import { isThenable, noop } from '../../core/promises.js';

/** Passes a sync call's value through, unless it is a promise, which no blocked thread can await. */
export function refusePromise(value: unknown, subject: Subject | string, fix: string): unknown {
  if (!isThenable(value)) return value;
  // The caller gets our error. A second one, unhandled, would end the process.
  value.then(undefined, noop);
  const name = typeof subject === 'string' ? undefined : subject.name;
  throw new WaitwiseError(
    'SYNC_UNSUPPORTED',
    `${subject} returned a promise in a sync call. ${fix}`,
    { name },
  );
}
