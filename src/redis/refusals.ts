/** Tells the errors of Redis that pass from those that no retry can cure. */
import { messageOf, WaitwiseError } from '../core/errors.js';
import type { Subject } from '../core/observer.js';
import { plain } from '../core/text.js';
import { PREFIX } from './keys.js';

const PERMANENT = /^(WRONGTYPE|NOPERM|NOAUTH|WRONGPASS|CROSSSLOT|ERR) /;
/** An error from inside a script may come wrapped in an `ERR`, as on Redis 5 and 6. */
const PASSING =
  /\b(READONLY|LOADING|BUSY|MASTERDOWN|TRYAGAIN|CLUSTERDOWN|NOREPLICAS|OOM|MISCONF)\b|non local key|cluster is down|slot not served|Script killed|max number/;

/** The error to fail waiters with, or undefined if trying again may help. */
export function refusalOf(cause: unknown, subject: Subject): WaitwiseError | undefined {
  const reply = cause instanceof Error ? cause.message : '';
  if (!PERMANENT.test(reply) || (reply.startsWith('ERR') && PASSING.test(reply))) return undefined;
  const hint = /^NOPERM.*\bkeys?\b/.test(reply)
    ? `. The user needs the ACL right ~${PREFIX}:*`
    : '';
  const message = `Redis refused ${subject}: ${plain(reply)}${hint}`;
  return new WaitwiseError('REDIS_FAILED', message, { name: subject.name, cause });
}

/** The error of `whenDown: 'reject'`. */
export function unavailable(cause: unknown, subject: Subject): WaitwiseError {
  const message = `Redis cannot serve ${subject} now: ${plain(messageOf(cause))}`;
  return new WaitwiseError('REDIS_FAILED', message, { name: subject.name, cause });
}
