/** Deadlines of overlapped calls. They ring by a timer, or by `ringAlarms` in a blocked thread. */
import { realNow, Timer } from '../../core/clock.js';
import { Heap } from '../../core/waiting/heap.js';
import { Linked } from '../../core/waiting/line.js';
import { expiryOf, type Bounds } from './cancel-scope.js';
import type { Pending } from './pending.js';

class Alarm extends Linked {
  constructor(
    readonly deadline: number,
    readonly ring: () => void,
  ) {
    super();
  }
}

const alarms = /* @__PURE__ */ new Heap<Alarm>();

/** Fails `pending` with a `TimeoutError` if it is not settled by the deadline. */
export function expireWith(
  pending: Pending,
  bounds: Bounds | undefined,
  onExpiry?: () => void,
): void {
  if (bounds === undefined || bounds.deadline === Infinity) return;
  const alarm = new Alarm(bounds.deadline, () => {
    onExpiry?.();
    pending.settle(false, expiryOf(bounds));
  });
  const timer = new Timer(bounds.deadline - realNow(), alarm.ring);
  alarms.push(alarm, alarm.deadline);
  pending.onSettle(() => {
    timer.stop();
    alarms.remove(alarm);
  });
}

/** Rings the next alarm if it is due, and returns the milliseconds until it is. */
export function ringAlarms(): number {
  const next = alarms.peek();
  const left = next === undefined ? Infinity : Math.max(0, next.deadline - realNow());
  if (left === 0) next!.ring();
  return left;
}
