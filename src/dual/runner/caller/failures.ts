/** What a caller is told when its runner cannot answer. */
import { WorkerError, type WorkerErrorCode } from '../../../core/errors.js';
import type { Subject } from '../../../core/observer.js';
import { unpack } from '../wire/port-codec.js';
import type { ExitReport } from '../wire/protocol.js';
import { cloneOf } from '../wire/realm.js';

export function neverSettles(subject: Subject): WorkerError {
  const message = `${subject} will never finish: its promise is pending, and the runner has no timer, socket or other work left that could settle it. Stdin, signals and the calling thread's events do not reach it.`;
  return new WorkerError('NEVER_SETTLES', message, subject);
}

export function errorOf(
  { code, reason, cause }: ExitReport,
  subject: Subject,
  as: WorkerErrorCode = code,
): WorkerError {
  const details =
    cause === undefined ? subject : { name: subject.name, cause: unpack(cloneOf(cause)) };
  return new WorkerError(
    as,
    `${subject} failed because the sync runner ${reason}. The next call starts a new one.`,
    details,
  );
}

/** With no call to fail, the cause would otherwise be lost. */
export function warnOf({ code, reason }: ExitReport): void {
  process.emitWarning(`between calls, the sync runner ${reason}`, {
    type: 'WaitwiseWarning',
    code,
  });
}
