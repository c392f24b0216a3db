import type { Purpose } from '../core/observer.js';
import { newWaiter, type Waiter } from '../core/waiting/wait-list.js';

/** A `put` that waits for room for its load. */
export type Putter<Load> = Waiter<Purpose, Load>;

export function newPutter<Load>(load: Load): Putter<Load> {
  return newWaiter({ awaits: 'room' }, load);
}

export function newJoiner(): Waiter {
  return newWaiter({ awaits: 'all work to end' });
}
