/**
 * The one engine behind the processing queues and `TaskMap`: it follows each job from its arrival to
 * its outcome. The queues differ only in the line that they give it.
 *
 * Every change of state ends in `advance`, which hands free workers to the head of the line, room
 * to waiting `put`s, and wakes `join` when all is done.
 */
import { checkDuration } from '../../../core/check.js';
import { observer, Subject, type Facts } from '../../../core/observer.js';
import { type WaitOptions } from '../../../core/waiting/wait-options.js';
import { cancelOn } from '../../../core/waiting/cancel-scope.js';
import type { Line } from '../../../core/waiting/line.js';
import { lacksCallers, rejectWithStack } from '../../../core/waiting/timeout-error.js';
import { WaitList } from '../../../core/waiting/wait-list.js';
import { noteLimits } from '../../../primitives/limit-options.js';
import { checkWeight, type Weight } from '../../../primitives/rates/rate-spec.js';
import type { RetryPolicy } from '../../retry-policy.js';
import { newJoiner } from '../../waiters.js';
import { Dispatcher, type DispatchOwner, type DispatchSettings } from './dispatcher.js';
import { GroupRoom } from '../../group-room.js';
import { Intake, type IntakeOwner } from './intake.js';
import { JobIndex } from './job-index.js';
import type { Job } from './job.js';
import type { Pause } from './pause.js';
import { Retries, type RetryOwner } from './retries.js';
import { holdsNow, Watchers, type QueueEvent, type Watched } from './watchers.js';
import { Workers, type RunningJob, type WorkerOwner, type WorkerSettings } from './workers.js';

export interface EngineSettings extends WorkerSettings, DispatchSettings {
  readonly name: string | undefined;
  readonly maxSize: number;
  readonly retry: RetryPolicy;
}

/** How many jobs that cannot start a mapping may put in. */
const MOST_HELD_BACK = 1024;

export class QueueEngine implements IntakeOwner, WorkerOwner, RetryOwner, DispatchOwner, Watched {
  readonly subject: Subject;
  readonly settings: EngineSettings;
  readonly totals = { added: 0, completed: 0, failed: 0, cancelled: 0, retried: 0 };
  /** The errors with which `drop` has rejected jobs. */
  readonly dropReasons = new WeakSet<object>();
  /** Called when `demand` may have risen. */
  readonly demandListeners = new Set<() => void>();
  readonly intake: Intake;
  /** Set if groups have a `maxSize`. */
  readonly groupRoom: GroupRoom<Job> | undefined;
  /** Undefined while nobody watches. */
  watchers: Watchers | undefined = undefined;
  #everWatchers: Watchers | undefined;
  /** Timeouts that are on their way to callers. */
  #rejecting = 0;
  /** Made by the first `setRank`. */
  #index: JobIndex | undefined = undefined;
  readonly #dispatcher: Dispatcher;
  readonly #retries: Retries;
  readonly #workers: Workers;
  readonly #joiners: WaitList;

  constructor(kind: string, settings: EngineSettings, newLine: () => Line<Job>) {
    const traits = { timed: true, fn: settings.fn, takesTurns: settings.groups !== undefined };
    this.subject = new Subject(kind, settings.name, () => this.#describe(), traits);
    noteLimits(this.subject, settings.limits);
    this.settings = settings;
    const groupSize = settings.groups?.maxSize ?? Infinity;
    this.groupRoom = groupSize === Infinity ? undefined : new GroupRoom<Job>(groupSize);
    this.intake = new Intake(this.subject, settings.maxSize, this.groupRoom, this);
    this.#retries = new Retries(this.subject, settings.retry, this);
    this.#workers = new Workers(this.subject, settings, this);
    this.#dispatcher = new Dispatcher(settings, newLine, this.#workers, this);
    this.#joiners = new WaitList(this.subject);
  }

  get size(): number {
    return this.backlog + this.#dispatcher.woken.size;
  }

  get backlog(): number {
    return this.#dispatcher.line.size + this.#retries.jobs.size;
  }

  /** The waiting jobs that are not between attempts. */
  get inLine(): number {
    return this.size - this.#retries.jobs.size;
  }

  get hasPutters(): boolean {
    return this.intake.waiting > 0;
  }

  get running(): number {
    return this.#workers.busy;
  }

  get pause(): Pause {
    return this.#dispatcher.pause;
  }

  get isPaused(): boolean {
    return this.pause.isOn;
  }

  get isRateLimited(): boolean {
    return this.#dispatcher.isRateLimited;
  }

  get isIdle(): boolean {
    return this.size + this.running + this.intake.preparing.size === 0;
  }

  get runningJobs(): RunningJob[] {
    return this.#workers.running;
  }

  get capacity(): number {
    return this.#dispatcher.capacity;
  }

  set capacity(workers: number) {
    this.#dispatcher.capacity = workers;
    this.advance();
    for (const listener of this.demandListeners) listener();
  }

  /** How many jobs it takes to keep every worker busy. A job of a group at its limit keeps none. */
  get demand(): number {
    const heldBack = this.settings.groups ? Infinity : this.#retries.jobs.size;
    return Math.max(1, this.capacity) + Math.min(heldBack, MOST_HELD_BACK);
  }

  /** Gives a new job its weight, its timeout and its group. Throws if one is bad. */
  classify(
    job: Job,
    options: { weight?: Weight | undefined; jobTimeout?: number | undefined } | undefined,
  ): void {
    if (options?.weight !== undefined) job.more.weight = checkWeight(options.weight);
    if (options?.jobTimeout !== undefined)
      job.more.jobTimeout = checkDuration('jobTimeout', options.jobTimeout);
    this.#dispatcher.groups?.assign(job, this.settings.limits?.rate !== undefined);
  }

  /** Cancels the job when the caller's signal aborts or the timeout runs out. */
  watch(job: Job, options: WaitOptions): void {
    const scope = cancelOn(options, this.subject, (reason) => this.cancel(job, reason));
    if (options.expected) job.more.expected = true;
    if (scope === undefined) return;
    job.more.scope = scope;
    job.countUnder(options.signal);
  }

  /** Starts the job, or puts it in line. There must be room. */
  submit(job: Job): void {
    this.#index?.add(job);
    this.#added(job);
    this.#dispatcher.submit(job);
  }

  /** Submits the job once there is room. Rejects if the job is cancelled before that. */
  submitWhenRoom(job: Job): Promise<void> | undefined {
    if (this.intake.hasRoomFor(job)) return void this.submit(job);
    this.#index?.add(job);
    this.#dispatcher.arm(job);
    return this.intake.waitForRoom(job);
  }

  /** Call it when something that orders a job in its line has changed. */
  rerank(job: Job): void {
    if (job.state === 'queued') this.#dispatcher.line.rerank!(job, job.rank ?? -Infinity);
  }

  /** Moves every job of `item`, and says whether one of them was waiting. */
  setRank(item: unknown, rank: number): boolean {
    this.#index ??= new JobIndex([
      ...this.intake.jobs,
      ...this.#waitingJobs(),
      ...this.#workers.jobs,
    ]);
    let isWaiting = false;
    for (const job of this.#index.jobsOf(item)) {
      job.rank = rank;
      this.rerank(job);
      isWaiting ||= job.state !== 'running';
    }
    this.advance();
    return isWaiting;
  }

  cancel(job: Job, reason: unknown): void {
    const { state, extras } = job;
    if (state === 'done') return;
    if (state === 'delayed') this.#retries.remove(job);
    this.#dispatcher.withdraw(job);
    extras?.span?.fail(reason, !this.dropReasons.has(reason as Error));
    this.#settle(job);
    if (state === 'outside') return extras?.withdraw?.(reason);
    this.totals.cancelled++;
    observer?.tell(this.subject, { type: 'jobEnded', outcome: 'cancelled' });
    this.watchers?.tell({ type: 'cancelled', item: job.item, error: reason });
    this.#reject(job, reason);
    if (state === 'running') job.slot!.interrupt(reason);
    this.advance();
  }

  /** Rejects the jobs that have not started, and with `all` also those that run. */
  drop(reason: Error, all: boolean): void {
    this.dropReasons.add(reason);
    const jobs = [...this.#waitingJobs(), ...(all ? this.#workers.jobs : [])];
    this.intake.preparing.failAll(reason);
    for (const job of jobs) this.cancel(job, reason);
    this.advance();
  }

  join(options: WaitOptions | undefined): Promise<void> | undefined {
    return this.isIdle && this.#rejecting === 0
      ? undefined
      : this.#joiners.park(newJoiner(), options);
  }

  /** Undefined if `condition` holds now. */
  until(condition: () => unknown, options: WaitOptions | undefined): Promise<void> | undefined {
    return holdsNow(condition)
      ? undefined
      : (this.#everWatchers ??= new Watchers(this)).until(condition, options);
  }

  subscribe(listener: (event: QueueEvent) => unknown): () => void {
    return (this.#everWatchers ??= new Watchers(this)).subscribe(listener);
  }

  /** It asks no condition, or each of n waits would cost O(n). */
  watchersChanged(): void {
    this.watchers = this.#everWatchers;
    this.#tidyWatchers();
  }

  advance(): void {
    if (this.#rejecting > 0) return;
    const dispatcher = this.#dispatcher;
    this.watchers?.look();
    do dispatcher.wakeJobs();
    while (this.intake.serveOne());
    this.watchers?.look();
    this.#tidyWatchers();
    if ((this.#joiners.size === 0 && observer === undefined) || !this.isIdle) return;
    observer?.tell(this.subject, { type: 'retriesOver' });
    this.#joiners.grantAll();
  }

  attemptEnded(job: Job | undefined, ok: boolean, outcome: unknown): void {
    if (job !== undefined && ok) {
      this.totals.completed++;
      observer?.tell(this.subject, { type: 'jobEnded', outcome: 'completed' });
      this.watchers?.tell({ type: 'completed', item: job.item, result: outcome });
      this.#settle(job);
      job.resolve(outcome);
    } else if (job !== undefined) this.#retries.judge(job, outcome);
    this.#dispatcher.step();
    this.advance();
  }

  attemptLapsed(job: Job, reason: unknown): void {
    this.#retries.add(job);
    job.slot!.interrupt(reason);
    this.attemptEnded(job.state === 'done' ? undefined : job, false, reason);
  }

  jobAccepted(job: Job): void {
    this.#added(job);
    this.#dispatcher.enqueue(job);
  }

  jobFailed(job: Job, error: unknown): void {
    this.totals.failed++;
    observer?.tell(this.subject, { type: 'jobEnded', outcome: 'failed' });
    this.watchers?.tell({ type: 'failed', item: job.item, error });
    this.#settle(job);
    this.#reject(job, error);
  }

  jobDelayed(job: Job, error: unknown): void {
    observer?.tell(this.subject, { type: 'retrying', error });
    this.watchers?.tell({ type: 'retrying', item: job.item, error });
    this.totals.retried++;
    this.groupRoom?.enter(job);
    for (const listener of this.demandListeners) listener();
    this.#dispatcher.arm(job);
  }

  jobDue(job: Job): void {
    this.#dispatcher.enqueue(job);
    this.advance();
  }

  /** A timeout rejects late, to get its stack. So `join` and the next job wait until its caller has been rejected. */
  #reject(job: Job, error: unknown): void {
    if (!job.hasOneCaller || !lacksCallers(error, job.extras?.scope?.callersSignal))
      return job.reject(error);
    this.#rejecting++;
    void rejectWithStack(job, error).then(() => {
      this.#rejecting--;
      this.advance();
    });
  }

  #added({ item }: Job): void {
    this.totals.added++;
    this.watchers?.tell({ type: 'added', item });
  }

  #waitingJobs(): Job[] {
    return [...this.#dispatcher.woken, ...this.#dispatcher.line, ...this.#retries.jobs];
  }

  #tidyWatchers(): void {
    const { watchers } = this;
    if (watchers !== undefined) {
      if (this.intake.isClosed && this.isIdle) watchers.waiters.failAll(this.intake.closedError());
      if (watchers.count === 0) this.watchers = undefined;
    }
    const { pause, line } = this.#dispatcher;
    pause.watch(line.size > 0 || Boolean(watchers?.waiters.size));
  }

  #describe(): Facts {
    const { size, running, pause, capacity } = this;
    const { line, groups, awaitsRate } = this.#dispatcher;
    const onlyRetries = this.#retries.jobs.size > 0 && line.size + this.#dispatcher.taken === 0;
    return {
      workers: capacity,
      running,
      size,
      paused: pause.isOn,
      ...(groups && { groups: groups.count }),
      ...(this.groupRoom && { groupMaxSize: this.groupRoom.maxSize }),
      excused: pause.endsByItself || onlyRetries || awaitsRate,
      holding: running,
      waiting: size + this.intake.waiting,
    };
  }

  #settle(job: Job): void {
    job.state = 'done';
    this.#index?.delete(job);
    this.groupRoom?.leave(job);
    job.extras?.scope?.unwatch();
    job.extras?.span?.end();
  }
}
