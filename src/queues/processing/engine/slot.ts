import type { Timer } from '../../../core/clock.js';
import type { Span } from '../../../core/observer.js';
import { Linked } from '../../../core/waiting/line.js';
import type { Attempt, Job } from './job.js';

/** A worker's place. Slots are reused, so that running a job allocates no handlers. */
export class Slot extends Linked {
  /** Undefined once the job is settled or retried without waiting for this attempt. */
  job: Job | undefined = undefined;
  /** Undefined while the slot is free, and for good once its attempt was abandoned. */
  attempt: Attempt | undefined = undefined;
  timer: Timer | undefined = undefined;
  span: Span | undefined = undefined;
  /** Gives back the queue's `semaphore`. */
  onFree: (() => void) | undefined = undefined;
  readonly fulfilled: (value: unknown) => void;
  readonly rejected: (error: unknown) => void;

  constructor(onEnd: (slot: Slot, ok: boolean, outcome: unknown) => void) {
    super();
    this.fulfilled = (value) => onEnd(this, true, value);
    this.rejected = (error) => onEnd(this, false, error);
  }
}
