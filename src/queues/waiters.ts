import type { Purpose } from '../core/observer.js';
import { Waiter } from '../core/wait-list.js';

export class Joiner extends Waiter {
  override get purpose(): Purpose {
    return { awaits: 'all work to end' };
  }
}

/** A `put` that waits for room for its `load`. */
export class Putter<Load> extends Waiter {
  constructor(readonly load: Load) {
    super();
  }

  override get purpose(): Purpose {
    return { awaits: 'room' };
  }
}
