/**
 * Takes in the waits and holds that began before the tracker did. A waiter is found in its line, and
 * tracked from then on. A holder cannot be tracked afterwards, so a stand-in is counted for it. The stand-in
 * ends when the primitive's count of holders falls.
 */
import type { Subject } from '../../core/observer.js';
import { functionName } from '../format.js';
import { NO_CALL_SITE } from '../stacks/call-site.js';
import type { PrimitiveRecord } from './records.js';
import { TrackedSpan } from './span.js';
import type { Tracker } from './tracker.js';

/** Without `attach`, it only looks, and the primitive stays as it is. */
export function adopt(tracker: Tracker, subject: Subject, attach: boolean): PrimitiveRecord {
  const primitive = tracker.recordOf(subject);
  const enter = (span: TrackedSpan, fn: unknown): TrackedSpan =>
    tracker.enter(
      Object.assign(span, {
        parent: undefined,
        callSite: NO_CALL_SITE,
        isEarlier: true,
        functionName: functionName(fn),
      }),
    );
  const { holding = 0, shared } = primitive.facts();
  const running = subject.traits.running?.() ?? [];
  for (let n = 0; !shared && primitive.holds.size < holding; n++) {
    const span = new TrackedSpan(tracker, primitive, 'holding', undefined, NO_CALL_SITE);
    primitive.standIns.push(enter(span, running[n]?.fn ?? subject.traits.fn));
  }
  for (const line of subject.lines) {
    for (const { purpose, expected, fn, owner } of line.earlierWaiters()) {
      if ((owner.span as TrackedSpan | undefined)?.primitive === primitive) continue;
      const span = enter(new TrackedSpan(tracker, primitive, 'waiting', purpose, NO_CALL_SITE), fn);
      span.isExpected = expected;
      if (attach) owner.span = span;
    }
  }
  return primitive;
}
