/**
 * Passes a permit from the function that took it to the code that awaits that function. The permit passes if the
 * function returns an object, such as a connection. It stays if the function throws or returns a primitive value.
 *
 * Only a promise handler can read the outcome, and our handler runs after the caller's. So the caller's first step
 * runs in a temporary span. Our handler then ends that span, and moves all that began in it to the permit's span
 * or to the caller's.
 */
import { NO_CALL_SITE } from '../../stacks/call-site.js';
import { nearestLive, SpanRecord } from '../records.js';
import type { PromiseNote } from './notes.js';

function isObject(value: unknown): boolean {
  return Object(value) === value;
}

function leaveTo(owner: SpanRecord | undefined, trial: SpanRecord): void {
  const heir = nearestLive(owner);
  trial.pending?.clear(heir?.openAwaits());
  if (heir !== undefined) {
    for (const io of trial.io ?? []) heir.addIo(io);
    heir.lastRanAt = trial.lastRanAt ?? heir.lastRanAt;
  }
  trial.phase = 'ended';
  trial.parent = heir;
  trial.io = undefined;
  trial.callSite = NO_CALL_SITE;
}

/**
 * The span in which a handler of `returns.promise` runs, if that is not `caller`. The promise has a handler
 * already, so ours hides no rejection.
 */
export function handOver(
  returns: NonNullable<PromiseNote['returns']>,
  caller: SpanRecord | undefined,
): SpanRecord | undefined {
  const [permit, outer] = [nearestLive(returns.permit), nearestLive(caller)];
  if (!permit?.coversAwaiter || permit === outer || !permit.isWithin(outer)) return undefined;
  const { primitive, since } = permit;
  const trial = new SpanRecord(primitive, 'holding', undefined, NO_CALL_SITE, permit, since);
  trial.coversAwaiter = true;
  void Promise.prototype.then.call(
    returns.promise,
    (value) => leaveTo(isObject(value) ? permit : outer, trial),
    () => leaveTo(outer, trial),
  );
  return trial;
}
