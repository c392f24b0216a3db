/** The rule for weights that local, shared and Redis semaphores have in common. */
import { complaint } from '../../core/check.js';
import type { Subject } from '../../core/observer.js';

/** Whether a semaphore has room. After a shrink, a waiter heavier than the capacity runs alone. */
export function fits(weight: number, used: number, capacity: number): boolean {
  return used + weight <= capacity || (used === 0 && capacity !== 0);
}

/** A capacity of 0 is a pause, so any weight may wait for it to rise. */
export function checkWeightWithin(subject: Subject, weight: number, capacity: number): void {
  if (weight > capacity && capacity !== 0) {
    throw complaint(
      new RangeError(`weight ${weight} is above the capacity ${capacity} of ${subject}`),
    );
  }
}
