/** The way into a dual function for the sync twin of an inline function, which has no flag to pass. */
import type { AnyFunction } from '../../core/functions/wrappers.js';
import type { CancelScope } from '../../core/waiting/cancel-scope.js';

/** Its scope is read at each step, since a stream outlives the call that made it. */
export interface SyncCaller {
  readonly scope: CancelScope | undefined;
}

export interface SyncEntry {
  /** Whether the call as it is written gives a promise, and so fails later rather than at once. */
  givesPromise(args: unknown[]): boolean;
  /** Makes that call in sync mode. With `overlap` it may return a `Pending`. */
  call(self: unknown, args: unknown[], caller: SyncCaller, overlap: boolean): unknown;
  /** The same for a call with no `this` and no scope, at a fraction of the cost. It lets a promise through. */
  readonly direct?: AnyFunction | undefined;
}

/** Not under a symbol, which V8 is slow to find on a function that has been renamed. */
interface Marked {
  waitwiseSyncEntry?: { owner: object; entry: SyncEntry };
}

export function setSyncEntry(owner: AnyFunction, entry: SyncEntry): void {
  Object.defineProperty(owner, 'waitwiseSyncEntry', { value: { owner, entry } });
}

/** A wrapper carries its function's properties, but the entry would go round its limit. */
export function syncEntryOf(fn: object): SyncEntry | undefined {
  const mark = (fn as Marked).waitwiseSyncEntry;
  return mark?.owner === fn ? mark.entry : undefined;
}

/** How many twins are on this thread's stack. A twin reads any stream that it makes with a blocking loop. */
export const twins = { running: 0 };
