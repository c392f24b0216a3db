/**
 * The line of a queue, and the way from it to a worker. A job that has to wait is armed in its
 * caller's async context and woken later, so it runs in that context.
 */
import {
  observer,
  type EarlierWaiter,
  type Purpose,
  type Subject,
  type WaiterSource,
} from '../../../core/observer.js';
import { Fifo, type Line } from '../../../core/waiting/line.js';
import { TimeSlice } from '../../../core/waiting/time-slice.js';
import type { Grant, Limits } from '../../../primitives/limit-options.js';
import type { Settler } from '../../../primitives/limits/limit-engine.js';
import { Admission } from './admission.js';
import type { GroupRoom } from '../../group-room.js';
import { Groups, type GroupSettings } from './groups.js';
import type { HeldLimits, Job } from './job.js';
import { Pause } from './pause.js';
import { RateHold } from './rate-hold.js';
import type { Watchers } from './watchers.js';
import type { Workers } from './workers.js';

export interface DispatchSettings {
  readonly workers: number;
  readonly limits: Limits | undefined;
  readonly groups: GroupSettings | undefined;
}

export interface DispatchOwner {
  readonly subject: Subject;
  readonly watchers: Watchers | undefined;
  readonly groupRoom: GroupRoom<Job> | undefined;
  /** Whether a `put` waits for room. */
  readonly hasPutters: boolean;
  cancel(job: Job, reason: unknown): void;
  advance(): void;
}

const FOR_A_WORKER: Purpose = { awaits: 'a worker' };

function takeLimits({ extras }: Job): HeldLimits | undefined {
  const heldLimits = extras?.heldLimits;
  if (heldLimits !== undefined) extras!.heldLimits = undefined;
  return heldLimits;
}

export class Dispatcher implements WaiterSource {
  capacity: number;
  readonly pause: Pause;
  /** Only for reading. */
  readonly line: Line<Job>;
  /** The same object as the line, if there are groups. */
  readonly groups: Groups | undefined;
  /** Jobs that have a worker set aside. Only for reading. */
  readonly woken = new Fifo<Job>();
  readonly #workers: Workers;
  readonly #admission: Admission | undefined;
  readonly #owner: DispatchOwner;
  /** Nothing but a free worker stands between a job and its start. */
  readonly #isPlain: boolean;
  readonly #slice = new TimeSlice();
  readonly #rateHold: RateHold | undefined;
  /** While this is above 0, no job starts, so that other code can run first. */
  #yields = 0;

  constructor(
    settings: DispatchSettings,
    newLine: () => Line<Job>,
    workers: Workers,
    owner: DispatchOwner,
  ) {
    this.capacity = settings.workers;
    this.pause = new Pause(() => owner.advance());
    this.groups = settings.groups && new Groups(settings.groups, newLine, owner);
    this.line = this.groups ?? newLine();
    this.#workers = workers;
    this.#admission =
      settings.limits && new Admission(settings.limits, settings.groups?.rate, () => this.#look());
    if ((settings.limits?.rate ?? settings.groups?.rate) !== undefined)
      this.#rateHold = new RateHold(this, () => owner.watchers?.look());
    this.#owner = owner;
    owner.subject.lines.push(this);
    this.#isPlain = this.groups === undefined && this.#admission === undefined;
  }

  /** The workers that are in use or set aside. */
  get taken(): number {
    return this.#workers.busy + this.woken.size;
  }

  get isRateLimited(): boolean {
    return this.#rateHold?.isOn === true;
  }

  get isYielding(): boolean {
    return this.#yields > 0;
  }

  /** Whether jobs wait that nothing but workers and limits hold back. */
  get hasBacklog(): boolean {
    return this.line.size > 0 && !this.pause.isOn;
  }

  /** Whether a job would start now, but for a rate. */
  get awaitsRate(): boolean {
    return (
      this.#admission?.awaitsRate === true ||
      (this.groups?.awaitsRate === true && this.#hasFreeWorker())
    );
  }

  *earlierWaiters(): Generator<EarlierWaiter> {
    for (const { more, resolve } of this.line)
      yield {
        purpose: FOR_A_WORKER,
        expected: more.expected,
        fn: this.#owner.subject.traits.fn,
        resolve,
        owner: more,
      };
  }

  /** Starts a new job, or puts it in line. */
  submit(job: Job): void {
    const mayStart = this.woken.size === 0 && this.#hasFreeWorker();
    const isFirst = mayStart && this.line.size === 0;
    if (isFirst && this.#isPlain) return this.#workers.start(job);
    this.enqueue(job);
    if (this.groups === undefined ? isFirst : mayStart && this.line.peek() === job) {
      if (this.#admission === undefined) this.#wake(job);
      else this.#admission.offer(job);
      return this.#takeTurn(job);
    }
    this.arm(job);
    if (this.taken < this.capacity) this.#owner.advance();
  }

  /** Makes the present async context the one in which the job will start. */
  arm(job: Job): void {
    job.arm(this.#takeTurn);
  }

  /** The job must be armed by the time that its turn comes. */
  enqueue(job: Job): void {
    job.state = 'queued';
    this.line.push(job, job.rank ?? -Infinity);
    this.#owner.groupRoom?.enter(job);
    if (observer !== undefined) {
      const { more } = job;
      more.span = observer.wait(
        this.#owner.subject,
        FOR_A_WORKER,
        more.expected || more.scope?.expected,
      );
      if (more.work) more.work.span = more.span;
    }
    this.#owner.watchers?.look();
  }

  /** Takes a job out, if it has not started. */
  withdraw(job: Job): void {
    if (job.state === 'queued') this.line.remove(job);
    if (job.state === 'woken') this.woken.remove(job);
    takeLimits(job)?.release();
  }

  /** Hands the free workers to the head of the line. */
  wakeJobs(): void {
    // A job's caller may pause the queue after the next job was woken, but before it has started.
    while (this.woken.size > 0 && (this.taken > this.capacity || this.pause.isOn)) {
      const job = this.woken.last!;
      this.withdraw(job);
      job.state = 'queued';
      this.line.restore(job, job.rank ?? -Infinity);
      this.#owner.groupRoom?.enter(job);
    }
    if (this.#admission === undefined) {
      for (let job; this.#hasFreeWorker() && (job = this.line.peek()) !== undefined;)
        this.#wake(job);
    } else {
      const next = this.woken.size === 0 && this.#hasFreeWorker() ? this.line.peek() : undefined;
      if (this.#admission.offer(next)) next!.wake(next);
    }
    this.#rateHold?.update();
  }

  /** Call it after each attempt. In a long run of them, it lets the event loop turn. */
  step(): void {
    const turn = this.line.size + this.taken > 0 ? this.#slice.step() : undefined;
    if (turn === undefined) return;
    this.#yields++;
    void turn.then(() => {
      this.#yields--;
      this.#owner.advance();
    });
  }

  #look(): void {
    this.#rateHold?.update();
    this.#owner.watchers?.look();
  }

  #hasFreeWorker(): boolean {
    return this.taken < this.capacity && !this.pause.isOn && this.#yields === 0;
  }

  #wake(job: Job): void {
    this.line.remove(job);
    if (this.groups !== undefined) job.more.heldLimits = this.groups.take(job, job.more.heldLimits);
    this.#owner.groupRoom?.leave(job);
    job.state = 'woken';
    this.woken.push(job);
    job.wake(job);
    this.#owner.watchers?.look();
  }

  /** Runs in the async context of the job's caller. */
  readonly #takeTurn = (job: Job): void => {
    // The job's signal may have aborted while other waits on it were still being told.
    job.extras?.scope?.poll();
    if (job.state === 'woken') this.#start(job);
    else if (job.state === 'queued') {
      // Armed again at once, in case this turn is taken away.
      this.arm(job);
      if (this.#admission !== undefined) this.#seekAdmission(job, this.#admission);
    }
  };

  #start(job: Job): void {
    this.woken.remove(job);
    this.#workers.start(job, takeLimits(job));
    if (!this.#isPlain || this.#owner.hasPutters) this.#owner.advance();
  }

  #seekAdmission(asker: Job, admission: Admission): void {
    const admit = (
      job: Job,
      grant: Grant | undefined,
      ticket: Settler | undefined,
    ): Promise<void> =>
      new Promise((release) => {
        job.more.heldLimits = { grant, release, start: () => ticket };
        this.#wake(job);
        // Any other job has inherited the request, and must start in a context of its own.
        if (job === asker) this.#takeTurn(job);
      });
    admission.ask(asker, admit, (job, error) => this.#owner.cancel(job, error));
  }
}
