/** The stand-in for the event loop while a thread is blocked on overlapped calls. */
import { realNow } from '../core/clock.js';
import { DeadlockError } from '../core/errors.js';
import type { Subject } from '../core/observer.js';
import { sleepFor } from '../primitives/shared/sleep.js';
import { ringAlarms } from './alarms.js';
import { expiryOf, type Bounds } from './bounds.js';
import { deliverArrivals, Pending } from './pending.js';
import { busyRunner } from './runner/remote.js';

/** Sync calls that wait for a limit. */
export interface Backlog {
  readonly limit: Subject;
  /** Starts what the limit allows. Returns when to ask again: 0 if it started any. */
  poll(): number;
  failAll(reason: unknown): void;
}

export const backlogs: Set<Backlog> = /* @__PURE__ */ new Set();

/** The value of `result`, for which it blocks if that is a `Pending`. */
export function block(result: unknown, bounds?: Bounds): unknown {
  if (!(result instanceof Pending)) return result;
  while (!result.isSettled) {
    if (deliverArrivals()) continue;
    let nextTurn = Infinity;
    for (const backlog of backlogs) nextTurn = Math.min(nextTurn, backlog.poll());
    if (nextTurn === 0) continue;
    const runner = busyRunner();
    if (runner === undefined && nextTurn === Infinity) {
      breakDeadlock(result);
      continue;
    }
    const left = bounds === undefined ? Infinity : Math.max(0, bounds.deadline - realNow());
    runner?.awaitNews(0);
    if (deliverArrivals()) continue;
    const wait = Math.min(nextTurn, left, ringAlarms());
    if (left === 0 && !result.isSettled) throw expiryOf(bounds!);
    if (wait === 0) continue;
    if (runner === undefined) sleepFor(wait);
    else runner.awaitNews(wait);
  }
  return result.read();
}

function breakDeadlock(result: Pending): void {
  const backlog = [...backlogs].at(-1);
  if (backlog === undefined)
    return result.settle(false, new DeadlockError('a sync call waits for its own result'));
  const message =
    `a sync call needs ${backlog.limit}, but only work on this same thread can release it, and ` +
    'that cannot run while the thread is blocked. Await the call instead.';
  backlog.failAll(new DeadlockError(message, backlog.limit));
}
