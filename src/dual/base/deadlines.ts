/** Deadlines of overlapped calls. They expire by a timer, or by `expireNextDeadline` in a blocked thread. */
import { realNow, Timer } from '../../core/clock.js';
import { Heap } from '../../core/waiting/heap.js';
import { Linked } from '../../core/waiting/line.js';
import { timeoutOf, type CancelScope } from './cancel-scope.js';
import type { Pending } from './pending.js';

class Deadline extends Linked {
  constructor(
    readonly deadline: number,
    readonly expire: () => void,
  ) {
    super();
  }
}

const deadlines = /* @__PURE__ */ new Heap<Deadline>();

/** Fails `pending` with a `TimeoutError` if it is not settled by the deadline. */
export function expireWith(
  pending: Pending,
  scope: CancelScope | undefined,
  onExpiry?: () => void,
): void {
  if (scope === undefined || scope.deadline === Infinity) return;
  const entry = new Deadline(scope.deadline, () => {
    onExpiry?.();
    pending.settle(false, timeoutOf(scope));
  });
  const timer = new Timer(scope.deadline - realNow(), entry.expire);
  deadlines.push(entry, entry.deadline);
  pending.onSettle(() => {
    timer.stop();
    deadlines.remove(entry);
  });
}

/** Expires the next deadline if it is due, and returns the milliseconds until it is. */
export function expireNextDeadline(): number {
  const next = deadlines.peek();
  const left = next === undefined ? Infinity : Math.max(0, next.deadline - realNow());
  if (left === 0) next!.expire();
  return left;
}
