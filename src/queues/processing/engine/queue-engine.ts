/**
 * The one engine behind the processing queues and `TaskMap`: it decides which job starts when.
 * The queues differ only in the line that they give it.
 *
 * Every change of state ends in `advance`, which hands free workers to the head of the line, room
 * to waiting `put`s, and wakes `join` when all is done. A job that has to wait is armed in its
 * caller's async context and woken later, so it runs in that context.
 */
import { observer, Subject, type Facts, type Purpose } from '../../../core/observer.js';
import { Cancellation, type WaitOptions } from '../../../core/waiting/cancellation.js';
import { Fifo, type Line } from '../../../core/waiting/line.js';
import { TimeSlice } from '../../../core/waiting/time-slice.js';
import { WaitList } from '../../../core/waiting/wait-list.js';
import { noteLimits, type Grant, type Limits } from '../../../primitives/limit-options.js';
import { newJoiner } from '../../waiters.js';
import { Admission } from './admission.js';
import { Intake, type IntakeOwner } from './intake.js';
import type { HeldLimits, Job } from './job.js';
import { Pause } from './pause.js';
import { Retries, type RetryOwner } from './retries.js';
import type { RetryPolicy } from './retry-policy.js';
import { Workers, type WorkerOwner, type WorkerSettings } from './workers.js';

export interface EngineSettings extends WorkerSettings {
  readonly name: string | undefined;
  readonly workers: number;
  readonly maxSize: number;
  readonly limits: Limits | undefined;
  readonly retry: RetryPolicy;
}

const FOR_A_WORKER: Purpose = { awaits: 'a worker' };

export class QueueEngine implements IntakeOwner, WorkerOwner, RetryOwner {
  readonly subject: Subject;
  readonly totals = { added: 0, completed: 0, failed: 0, cancelled: 0, retried: 0 };
  readonly pause = new Pause(() => this.advance());
  /** The errors with which `drop` has rejected jobs. */
  readonly dropReasons = new WeakSet<object>();
  /** Called when `demand` may have risen. */
  readonly demandListeners = new Set<() => void>();
  readonly intake: Intake;
  readonly hasRate: boolean;
  readonly #line: Line<Job>;
  readonly #retries: Retries;
  readonly #workers: Workers;
  readonly #admission: Admission | undefined;
  readonly #joiners: WaitList;
  readonly #slice = new TimeSlice();
  /** No job starts, so that timers can fire. */
  #isYielding = false;
  #capacity: number;
  /** Jobs that have a worker set aside. */
  readonly #woken = new Fifo<Job>();

  constructor(kind: string, settings: EngineSettings, line: Line<Job>) {
    this.subject = new Subject(kind, settings.name, () => this.#describe(), { timed: true });
    noteLimits(this.subject, settings.limits);
    this.hasRate = settings.limits?.rate !== undefined;
    this.#line = line;
    this.#capacity = settings.workers;
    this.intake = new Intake(this.subject, settings.maxSize, this);
    this.#retries = new Retries(this.subject, settings.retry, this);
    this.#workers = new Workers(this.subject, settings, this);
    this.#admission = settings.limits && new Admission(settings.limits);
    this.#joiners = new WaitList(this.subject);
  }

  get size(): number {
    return this.#line.size + this.#retries.jobs.size;
  }

  get running(): number {
    return this.#workers.busy + this.#woken.size;
  }

  get capacity(): number {
    return this.#capacity;
  }

  set capacity(workers: number) {
    this.#capacity = workers;
    this.advance();
    for (const listener of this.demandListeners) listener();
  }

  /** How many jobs it takes to keep every worker busy. */
  get demand(): number {
    return Math.max(1, this.#capacity) + Math.min(this.#retries.jobs.size, 1024);
  }

  /** Cancels the job when the caller's signal aborts or the timeout runs out. */
  watch(job: Job, options: WaitOptions): void {
    if (options.expected) job.more.expected = true;
    if (options.signal === undefined && options.timeout === undefined) return;
    job.more.cancellation = new Cancellation(
      { cancel: this.cancel.bind(this, job) },
      options,
      this.subject,
    );
  }

  /** Starts the job, or puts it in line. There must be room. */
  submit(job: Job): void {
    this.totals.added++;
    const isFirst = this.#line.size === 0 && this.#woken.size === 0 && this.#hasFreeWorker();
    if (isFirst && this.#admission === undefined) return this.#workers.start(job);
    this.#enqueue(job);
    if (isFirst) {
      this.#admission!.offer(job);
      return this.#takeTurn(job);
    }
    job.arm(this.#takeTurn);
    if (this.running < this.#capacity) this.advance();
  }

  /** Submits the job once there is room. Rejects if the job is cancelled before that. */
  submitWhenRoom(job: Job): Promise<void> | undefined {
    if (this.intake.hasRoom) return void this.submit(job);
    job.arm(this.#takeTurn);
    return this.intake.waitForRoom(job);
  }

  cancel(job: Job, reason: unknown): void {
    const { state, extras } = job;
    if (state === 'done') return;
    if (state === 'queued') this.#line.remove(job);
    if (state === 'woken') this.#woken.remove(job);
    if (state === 'delayed') this.#retries.remove(job);
    this.#takeLimits(job)?.release();
    this.#settle(job);
    if (state === 'outside') return extras?.withdraw?.(reason);
    this.totals.cancelled++;
    job.reject(reason);
    if (state === 'running') job.slot!.interrupt(reason);
    this.advance();
  }

  /** Rejects the jobs that have not started, and with `all` also those that run. */
  drop(reason: Error, all: boolean): void {
    this.dropReasons.add(reason);
    const jobs = [
      ...this.#woken,
      ...this.#line,
      ...this.#retries.jobs,
      ...(all ? this.#workers.jobs : []),
    ];
    this.intake.preparing.failAll(reason);
    for (const job of jobs) this.cancel(job, reason);
    this.advance();
  }

  join(options: WaitOptions | undefined): Promise<void> | undefined {
    return this.#isIdle() ? undefined : this.#joiners.park(newJoiner(), options);
  }

  #describe(): Facts {
    const onlyRetries = this.#retries.jobs.size > 0 && this.#line.size + this.running === 0;
    const { size, running, pause } = this;
    const excused = pause.endsByItself || onlyRetries || this.#admission?.awaitsRate === true;
    const load = { holding: running, waiting: size + this.intake.waiting };
    return { workers: this.#capacity, running, size, paused: pause.isOn, excused, ...load };
  }

  #isIdle(): boolean {
    return this.size + this.running + this.intake.preparing.size === 0;
  }

  #hasFreeWorker(): boolean {
    return this.running < this.#capacity && !this.pause.isOn && !this.#isYielding;
  }

  #enqueue(job: Job): void {
    job.state = 'queued';
    this.#line.push(job, job.rank ?? -Infinity);
    if (observer === undefined) return;
    const { more } = job;
    more.span = observer.wait(this.subject, FOR_A_WORKER, more);
    if (more.work) more.work.span = more.span;
  }

  advance(): void {
    do this.#wakeJobs();
    while (this.intake.serveOne());
    this.pause.watch(this.#line.size > 0);
    if ((this.#joiners.size === 0 && observer === undefined) || !this.#isIdle()) return;
    observer?.retriesEnded(this.subject);
    this.#joiners.grantAll();
  }

  #wakeJobs(): void {
    // A job's caller may pause the queue after the next job was woken, but before it has started.
    while (this.#woken.size > 0 && (this.running > this.#capacity || this.pause.isOn)) {
      const job = this.#woken.last!;
      this.#woken.remove(job);
      job.state = 'queued';
      this.#takeLimits(job)?.release();
      this.#line.restore(job, job.rank ?? -Infinity);
    }
    if (this.#admission === undefined) {
      while (this.#line.size > 0 && this.#hasFreeWorker()) this.#wake(this.#line.peek()!);
    } else {
      const next = this.#woken.size === 0 && this.#hasFreeWorker() ? this.#line.peek() : undefined;
      if (this.#admission.offer(next)) next!.wake(next);
    }
  }

  #wake(job: Job): void {
    this.#line.remove(job);
    job.state = 'woken';
    this.#woken.push(job);
    job.wake(job);
  }

  #takeLimits({ extras }: Job): HeldLimits | undefined {
    const heldLimits = extras?.heldLimits;
    if (heldLimits !== undefined) extras!.heldLimits = undefined;
    return heldLimits;
  }

  /** Runs in the async context of the job's caller. */
  readonly #takeTurn = (job: Job): void => {
    // The job's signal may have aborted while other waits on it were still being told.
    job.extras?.cancellation?.poll();
    if (job.state === 'woken') this.#start(job);
    else if (job.state === 'queued') {
      // Armed again at once, in case this turn is taken away.
      job.arm(this.#takeTurn);
      if (this.#admission !== undefined) this.#seekAdmission(job, this.#admission);
    }
  };

  #start(job: Job): void {
    this.#woken.remove(job);
    this.#workers.start(job, this.#takeLimits(job));
    if (this.#admission !== undefined) this.advance();
  }

  #seekAdmission(asker: Job, admission: Admission): void {
    const admit = (job: Job, grant?: Grant): Promise<void> =>
      new Promise((release) => {
        job.more.heldLimits = { grant, release };
        this.#wake(job);
        // Any other job has inherited the request, and must start in a context of its own.
        if (job === asker) this.#takeTurn(job);
      });
    admission.ask(asker, admit, (job, error) => this.cancel(job, error));
  }

  attemptEnded(job: Job | undefined, ok: boolean, outcome: unknown): void {
    if (job !== undefined && ok) {
      this.totals.completed++;
      observer?.retriesEnded(this.subject);
      this.#settle(job);
      job.resolve(outcome);
    } else if (job !== undefined) this.#retries.judge(job, outcome);
    const turn = this.#line.size + this.running > 0 ? this.#slice.step() : undefined;
    if (turn !== undefined) this.#yieldUntil(turn);
    this.advance();
  }

  attemptLapsed(job: Job, reason: unknown): void {
    this.#retries.add(job);
    job.slot!.interrupt(reason);
    this.attemptEnded(job.state === 'done' ? undefined : job, false, reason);
  }

  jobAccepted(job: Job): void {
    this.totals.added++;
    this.#enqueue(job);
  }

  jobFailed(job: Job, error: unknown): void {
    this.totals.failed++;
    this.#settle(job);
    job.reject(error);
  }

  jobDelayed(job: Job, error: unknown): void {
    observer?.retrying(this.subject, error);
    this.totals.retried++;
    for (const listener of this.demandListeners) listener();
    job.arm(this.#takeTurn);
  }

  jobDue(job: Job): void {
    this.#enqueue(job);
    this.advance();
  }

  #yieldUntil(turn: Promise<void>): void {
    this.#isYielding = true;
    void turn.then(() => {
      this.#isYielding = false;
      this.advance();
    });
  }

  #settle(job: Job): void {
    job.state = 'done';
    job.extras?.cancellation?.stop();
    job.extras?.span?.end();
  }
}
