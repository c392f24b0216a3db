/** The stand-in for the event loop while a thread is blocked on overlapped calls. */
import { realNow } from '../../core/clock.js';
import { DeadlockError } from '../../core/errors.js';
import { sleepFor } from '../../primitives/shared/sleep.js';
import { ringAlarms } from '../base/deadlines.js';
import { backlogs } from './deferred-calls.js';
import { expiryOf, type Bounds } from '../base/cancel-scope.js';
import { origin } from '../base/current-future.js';
import { deliverArrivals, Pending } from '../base/pending.js';
import { busyRunner } from '../runner/caller/remote.js';

/** The value of `result`, for which it blocks if that is a `Pending`. */
export function block(result: unknown, bounds?: Bounds): unknown {
  if (!(result instanceof Pending)) return result;
  try {
    while (!result.isSettled) if (!deliverArrivals()) turn(result, bounds);
  } finally {
    for (const backlog of backlogs) backlog.stopPolling();
  }
  return result.read();
}

/** Does one thing that is due, or else sleeps until something may be. */
function turn(result: Pending, bounds: Bounds | undefined): void {
  let nextPoll = Infinity;
  for (const backlog of backlogs) {
    const delay = backlog.poll();
    // If no sync call holds the permits, async work does, however busy the runner is.
    if (delay === 0 || (delay === Infinity && backlog.holders === 0 && backlog.failCallsOf(origin)))
      return;
    nextPoll = Math.min(nextPoll, delay);
  }
  const runner = busyRunner();
  if (runner === undefined && nextPoll === Infinity) return breakDeadlock(result);
  // A result that has arrived goes before a deadline that has passed.
  runner?.awaitNews(0, false);
  if (deliverArrivals()) return;
  const left = bounds === undefined ? Infinity : bounds.deadline - realNow();
  if (left <= 0) {
    runner?.suspectOverlapped();
    throw expiryOf(bounds!);
  }
  const wait = Math.min(nextPoll, left, ringAlarms());
  if (wait === 0) return;
  if (runner === undefined) sleepFor(wait);
  else runner.awaitNews(wait, nextPoll === Infinity);
}

function breakDeadlock(result: Pending): void {
  if ([...backlogs].some((backlog) => backlog.failCallsOf(origin))) return;
  const message =
    'a sync call waits for work that cannot go on while this thread is blocked. Await the call instead.';
  result.settle(false, new DeadlockError(message));
}
