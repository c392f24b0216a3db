import { ClosedError, QueueFullError } from '../../../core/errors.js';
import { within, type Subject } from '../../../core/observer.js';
import { WaitList } from '../../../core/waiting/wait-list.js';
import { newPutter, type Putter } from '../../waiters.js';
import type { Job } from './job.js';

export interface IntakeOwner {
  /** How many jobs wait inside the queue. */
  readonly size: number;
  /** A job that waited for room has found it. */
  jobAccepted(job: Job): void;
  cancel(job: Job, reason: unknown): void;
}

/** Decides whether a queue takes a job, and holds the `put`s that wait for room. */
export class Intake {
  isClosed = false;
  readonly #subject: Subject;
  readonly #maxSize: number;
  readonly #owner: IntakeOwner;
  readonly #putters: WaitList<Putter<Job>>;

  constructor(subject: Subject, maxSize: number, owner: IntakeOwner) {
    this.#subject = subject;
    this.#maxSize = maxSize;
    this.#owner = owner;
    this.#putters = new WaitList(subject);
  }

  get hasRoom(): boolean {
    return this.#owner.size < this.#maxSize && this.#putters.size === 0;
  }

  checkOpen(): void {
    if (this.isClosed) throw this.#closedError();
  }

  checkRoom(): void {
    if (this.hasRoom) return;
    const message = `${this.#subject} is full: ${this.#owner.size} jobs wait. Use put() to wait for room.`;
    throw new QueueFullError(message, this.#subject);
  }

  /** Rejects if the job is cancelled first. */
  waitForRoom(job: Job): Promise<void> {
    const putter = newPutter(job);
    job.more.withdraw = (reason): void => this.#putters.fail(putter, reason);
    const promise = this.#putters.park<void>(putter);
    putter.span?.handOut(promise);
    return promise;
  }

  /** Serves the first `put` if there is room, and says whether it did. */
  serveOne(): boolean {
    return this.#putters.size > 0 && this.#owner.size < this.#maxSize && this.#acceptFirst();
  }

  /** Cancels the waiting `put`s, and returns the error that they got. */
  close(): ClosedError {
    this.isClosed = true;
    const error = this.#closedError();
    for (let putter = this.#putters.peek(); putter; putter = this.#putters.peek()) {
      this.#owner.cancel(putter.payload, error);
    }
    return error;
  }

  #acceptFirst(): true {
    const putter = this.#putters.peek()!;
    if (putter.payload.more.cancellation?.poll()) return true;
    this.#putters.grant(putter);
    within(putter.span, () => this.#owner.jobAccepted(putter.payload));
    return true;
  }

  #closedError(): ClosedError {
    return new ClosedError(`${this.#subject} is closed`, this.#subject);
  }
}
