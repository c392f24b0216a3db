/**
 * Errors that the async mode of the same call would not have had. A body that is written once for both modes must not
 * catch these, or it would answer what its async mode does not.
 */
import { shared } from '../../core/copies.js';
import { ClosedError, WaitwiseError, WorkerError } from '../../core/errors.js';

const marked = /* @__PURE__ */ shared('syncOnly', () => new WeakSet<object>());

const ALWAYS: readonly string[] = ['SYNC_UNSUPPORTED', 'DEADLOCK', 'INTERRUPTED'];

/** An error keeps no mark on its way from the runner, so this one is known by its text. */
export const PROXY_ENDED =
  'a dual.proxy was used after its sync call had ended, or between two items of a blocking loop. It works only while its caller is blocked.';

export function syncOnly<E extends object>(error: E): E {
  marked.add(error);
  return error;
}

/** For the failure of a sync call on the runner, whose async mode runs on this thread. */
export function noteRunnerFailure(error: unknown): unknown {
  const isLateUse = error instanceof ClosedError && error.message === PROXY_ENDED;
  return isLateUse || error instanceof WorkerError ? syncOnly(error) : error;
}

export function isOverflow(error: unknown): boolean {
  return error instanceof RangeError && error.message.startsWith('Maximum call stack');
}

export function isSyncOnly(error: unknown): boolean {
  return (
    marked.has(error as object) || (error instanceof WaitwiseError && ALWAYS.includes(error.code))
  );
}
