import { WaitwiseError } from '../core/errors.js';
import type { Subject } from '../core/observer.js';

/** Throws rather than rejects, since a caller who asks for `sync` would not look at a promise. */
export function refuseSync(subject: Subject, options: object | undefined): void {
  if (!(options as { sync?: unknown } | undefined)?.sync) return;
  const message = `${subject} cannot be used in a sync call: a blocked thread cannot hear from Redis. Await it instead.`;
  throw new WaitwiseError('SYNC_UNSUPPORTED', message, subject);
}
