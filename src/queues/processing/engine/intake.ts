import { ClosedError, QueueFullError } from '../../../core/errors.js';
import { refusal, within, type Subject } from '../../../core/observer.js';
import { attempt } from '../../../core/promises.js';
import type { WaitOptions } from '../../../core/waiting/wait-options.js';
import { timeLeft } from '../../../core/waiting/cancel-scope.js';
import { Fifo } from '../../../core/waiting/line.js';
import { newWaiter, WaitList, type Waiter } from '../../../core/waiting/wait-list.js';
import { newPutter, type Putter } from '../../waiters.js';
import type { GroupRoom } from '../../group-room.js';
import type { Job } from './job.js';

export interface IntakeOwner {
  /** How many jobs wait inside the queue. */
  readonly size: number;
  /** The waiting jobs, without those that are about to start. */
  readonly backlog: number;
  /** A job that waited for room has found it. */
  jobAccepted(job: Job): void;
  cancel(job: Job, reason: unknown): void;
  advance(): void;
}

/** Decides whether a queue takes a job, and holds the `put`s that wait for room. */
export class Intake {
  isClosed = false;
  readonly #subject: Subject;
  readonly #maxSize: number;
  readonly #groupRoom: GroupRoom<Job> | undefined;
  readonly #owner: IntakeOwner;
  readonly #putters: WaitList<Putter<Job>>;
  readonly #preparingLine = new Fifo<Waiter>();
  /** The calls that were taken, and that have no job yet. */
  readonly preparing: WaitList;

  constructor(
    subject: Subject,
    maxSize: number,
    groupRoom: GroupRoom<Job> | undefined,
    owner: IntakeOwner,
  ) {
    this.#subject = subject;
    this.#maxSize = maxSize;
    this.#groupRoom = groupRoom;
    this.#owner = owner;
    this.#putters = new WaitList(subject, undefined, groupRoom);
    this.preparing = new WaitList(subject, () => owner.advance(), this.#preparingLine);
  }

  /** How many `put`s wait for room. */
  get waiting(): number {
    return this.#putters.size;
  }

  /** Those of the `put`s that wait for room. */
  get jobs(): Job[] {
    return Array.from(this.#putters.line, ({ payload }) => payload);
  }

  checkOpen(): void {
    if (this.isClosed) throw this.closedError();
  }

  hasRoomFor(job: Job): boolean {
    return this.#hasRoom() && this.#groupRoom?.hasRoomFor(job) !== false;
  }

  checkRoom(): void {
    if (!this.#hasRoom()) this.#refuse(`is full: ${this.#owner.size} jobs wait`);
  }

  /** The job must have its group. The error does not name that, since it is the user's data. */
  checkGroupRoom(job: Job): void {
    if (this.#groupRoom?.hasRoomFor(job) === false)
      this.#refuse(`is full for this group: groups.maxSize is ${this.#groupRoom.maxSize}`);
  }

  /** Rejects if the job is cancelled first. */
  waitForRoom(job: Job): Promise<void> {
    const putter = newPutter(job);
    job.more.withdraw = (reason): void => this.#putters.fail(putter, reason, job.more.scope);
    const promise = this.#putters.park<void>(
      putter,
      job.more.expected ? { expected: true } : undefined,
    );
    putter.span?.handOut(promise);
    return promise;
  }

  /** Calls `submit` once `key` is there, with what is left of the timeout. The queue is not idle meanwhile. */
  prepare<T, Options extends WaitOptions>(
    key: PromiseLike<unknown>,
    options: Options | undefined,
    submit: (key: unknown, options: Options | undefined) => T,
  ): Promise<T> {
    const waiter = newWaiter({ awaits: 'its key' });
    const finish = (run: () => T): void => {
      if (!this.#preparingLine.has(waiter) || waiter.scope?.poll()) return;
      // Out of the line first: the job may start at once, and clear the queue.
      this.preparing.drop(waiter);
      waiter.wake(attempt(run));
      this.#owner.advance();
    };
    const rest = (): Options | undefined =>
      options?.timeout === undefined
        ? options
        : { ...options, timeout: Math.max(0, Math.ceil(timeLeft(waiter.scope))) };
    Promise.resolve(key).then(
      (value) => finish(() => submit(value, rest())),
      (error: unknown) => finish(() => Promise.reject(error) as T),
    );
    return this.preparing.park<T>(waiter, options);
  }

  /** Serves the first `put` if there is room, and says whether it did. */
  serveOne(): boolean {
    return (
      this.#putters.line.peek() !== undefined &&
      this.#owner.size < this.#maxSize &&
      this.#acceptFirst()
    );
  }

  /** Cancels the waiting `put`s, and returns the error that they got. */
  close(): ClosedError {
    this.isClosed = true;
    const error = this.closedError();
    for (const job of this.jobs) this.#owner.cancel(job, error);
    return error;
  }

  /**
   * A job that is about to start does not count against `maxSize`. So a caller whose job has just ended can add
   * the next one.
   */
  #hasRoom(): boolean {
    return this.#owner.backlog < this.#maxSize && this.#putters.line.peek() === undefined;
  }

  #refuse(why: string): never {
    const message = `${this.#subject} ${why}. Use put() to wait for room.`;
    throw refusal(this.#subject, new QueueFullError(message, this.#subject));
  }

  #acceptFirst(): true {
    const putter = this.#putters.peek()!;
    if (putter.payload.more.scope?.poll()) return true;
    this.#putters.grant(putter);
    within(putter.span, () => this.#owner.jobAccepted(putter.payload));
    return true;
  }

  closedError(): ClosedError {
    return new ClosedError(`${this.#subject} is closed`, this.#subject);
  }
}
