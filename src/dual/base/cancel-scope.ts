import { realNow } from '../../core/clock.js';
import type { TimeoutError } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import { timedOut, type WaitOptions } from '../../core/waiting/cancellation.js';

/** What ends a sync call early. No timer fires in a blocked thread, so a timeout is a deadline. */
export interface CancelScope {
  readonly signal: AbortSignal | undefined;
  readonly deadline: number;
  /** The timeout that set the deadline, and whose it is. */
  readonly timeout: number;
  readonly subject: Subject;
}

/** The tighter of `outer` and a call's own options. */
export function scopeFor(
  subject: Subject,
  { signal, timeout = Infinity }: WaitOptions,
  outer?: CancelScope,
): CancelScope {
  const deadline = timeout === Infinity ? Infinity : realNow() + timeout;
  const tighter =
    outer !== undefined && outer.deadline <= deadline ? outer : { deadline, timeout, subject };
  return { ...tighter, signal: signal ?? outer?.signal };
}

export function timeoutOf({ subject, timeout }: CancelScope): TimeoutError {
  const hint =
    ' in a sync call. If it calls a server on this same thread, that is the likely cause: a blocked' +
    ' thread cannot answer. Await the call, or run the server in another process.';
  return timedOut(subject, timeout, hint);
}

export function isOver(scope: CancelScope): boolean {
  return scope.signal?.aborted === true || realNow() >= scope.deadline;
}

export function reasonOf(scope: CancelScope): unknown {
  return scope.signal?.aborted ? scope.signal.reason : timeoutOf(scope);
}
