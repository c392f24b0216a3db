/**
 * A line made of one line for each group, in which the groups take turns.
 *
 * A group with waiting jobs is in one of three places. It is among `#ready` if its first job may
 * start, among `#delayed` until its rate has room, and in neither while it has all its workers in use.
 * So finding the next job never looks at a group that is at its limit.
 */
import { complaint } from '../../../core/check.js';
import { now, Timer } from '../../../core/clock.js';
import type { Subject } from '../../../core/observer.js';
import { isThenable } from '../../../core/promises.js';
import { Heap } from '../../../core/waiting/heap.js';
import { Fifo, Linked, type Line } from '../../../core/waiting/line.js';
import { KeyTable } from '../../../primitives/limits/key-table.js';
import {
  checkWeightFits,
  hasUnit,
  partOf,
  type Weight,
  type WindowSpec,
} from '../../../primitives/rates/rate-spec.js';
import { Rate, type Ticket } from '../../../primitives/rates/rate.js';
import type { HeldLimits, Job } from './job.js';

export interface GroupSettings {
  readonly by: (item: unknown) => unknown;
  readonly workers: number;
  readonly maxSize: number;
  readonly rate: WindowSpec[] | undefined;
}

export interface GroupOwner {
  readonly subject: Subject;
  advance(): void;
}

class Group extends Linked {
  /** Jobs that have a worker, or have one set aside. */
  running = 0;
  /** A job has its turn, and will be logged in `rate` when it starts. */
  isStarting = false;
  readyAt = 0;

  constructor(
    readonly line: Line<Job>,
    readonly rate: Rate | undefined,
    readonly review: () => void,
  ) {
    super();
  }

  get neededUntil(): number {
    return this.line.size + this.running > 0 ? Infinity : (this.rate?.idleAt(now()) ?? -Infinity);
  }
}

export class Groups implements Line<Job> {
  size = 0;
  readonly #settings: GroupSettings;
  readonly #owner: GroupOwner;
  readonly #groups: KeyTable<unknown, Group>;
  readonly #ready = new Fifo<Group>();
  readonly #delayed = new Heap<Group>();
  #timer: Timer | undefined;
  #timerAt = Infinity;

  constructor(settings: GroupSettings, newLine: () => Line<Job>, owner: GroupOwner) {
    this.#settings = settings;
    const { rate } = settings;
    this.#groups = new KeyTable((review) => new Group(newLine(), rate && new Rate(rate), review));
    this.#owner = owner;
  }

  get count(): number {
    return this.#groups.size;
  }

  /** Whether some job waits only for its group's rate. */
  get awaitsRate(): boolean {
    return this.#delayed.size > 0;
  }

  /** Finds a new job's group. Throws if its weight could never fit there. */
  assign(job: Job, hasOtherRate: boolean): void {
    const { by, rate } = this.#settings;
    const { weight = 1 } = job.more;
    if (rate !== undefined)
      checkWeightFits(this.#owner.subject, rate, hasOtherRate ? this.#ownPart(weight) : weight);
    job.more.group = by(job.item);
    if (isThenable(job.more.group))
      throw complaint(
        new TypeError(
          `groups.by of ${this.#owner.subject} must return the group itself, got a promise`,
        ),
      );
  }

  /** A weight as the groups' rate sees it. Its other units are for the queue's own rate. */
  #ownPart(weight: Weight = 1): Weight {
    return partOf(weight, (unit) => hasUnit(this.#settings.rate, unit));
  }

  push(job: Job, rank: number): void {
    this.#change(job, 1, (line) => line.push(job, rank));
  }

  restore(job: Job, rank: number): void {
    this.#change(job, 1, (line) => line.restore(job, rank));
  }

  remove(job: Job): void {
    this.#change(job, -1, (line) => line.remove(job));
  }

  rerank(job: Job, rank: number): void {
    this.#change(job, 0, (line) => line.rerank!(job, rank));
  }

  /** Undefined if every group that has a job is at its limit. */
  peek(): Job | undefined {
    for (let group = this.#ready.peek(); group !== undefined; group = this.#ready.peek()) {
      // The first job of a line can change with time alone, and the new one may be heavier.
      if (group.rate !== undefined) this.#place(group);
      if (this.#ready.has(group)) return group.line.peek();
    }
    return undefined;
  }

  *[Symbol.iterator](): Iterator<Job> {
    for (const { line } of this.#groups.values()) yield* line;
  }

  /** Gives a job that has just left the line a place in its group, beside the `others` that it holds. */
  take(job: Job, others: HeldLimits | undefined): HeldLimits {
    const group = this.#groupOf(job);
    let hasStarted = false;
    group.running++;
    group.isStarting = group.rate !== undefined;
    if (this.#ready.has(group)) this.#ready.remove(group);
    this.#place(group);
    return {
      grant: others?.grant,
      start: () => {
        hasStarted = true;
        const [outer, own] = [others?.start?.(), this.#logStart(group, job)];
        if (outer === undefined || own === undefined) return outer ?? own;
        return {
          settle: (weight) => {
            const sent = outer.settle(weight);
            own.settle(this.#ownPart(weight));
            return sent;
          },
        };
      },
      release: () => {
        group.running--;
        if (!hasStarted) group.isStarting = false;
        this.#place(group);
        others?.release();
      },
    };
  }

  #logStart(group: Group, job: Job): Ticket | undefined {
    const { rate } = group;
    if (rate === undefined) return undefined;
    rate.record(now(), this.#ownPart(job.more.weight));
    const settle = rate.settler(this.#owner.subject);
    group.isStarting = false;
    this.#place(group);
    return {
      settle: (weight) => {
        settle(weight, now());
        this.#place(group);
        this.#owner.advance();
      },
    };
  }

  #groupOf(job: Job): Group {
    return this.#groups.use(job.more.group);
  }

  #change(job: Job, growth: number, change: (line: Line<Job>) => void): void {
    const group = this.#groupOf(job);
    change(group.line);
    this.size += growth;
    this.#place(group);
  }

  /** Puts a group where it now belongs. One that stays ready keeps its turn. */
  #place(group: Group): void {
    const { line, rate, running } = group;
    const time = rate === undefined ? 0 : now();
    const first = running < this.#settings.workers && !group.isStarting ? line.peek() : undefined;
    group.readyAt =
      first === undefined
        ? Infinity
        : (rate?.fitsAt(time, this.#ownPart(first.more.weight)) ?? time);
    const isReady = group.readyAt <= time;
    if (group.index >= 0) this.#delayed.remove(group);
    if (isReady && !this.#ready.has(group)) this.#ready.push(group);
    if (!isReady && this.#ready.has(group)) this.#ready.remove(group);
    if (!isReady && first !== undefined) this.#delayed.push(group, group.readyAt);
    group.review();
    this.#setTimer();
  }

  #setTimer(): void {
    const at = this.#delayed.peek()?.readyAt ?? Infinity;
    if (at === this.#timerAt) return;
    this.#timer?.stop();
    this.#timerAt = at;
    this.#timer = new Timer(at - now(), this.#onTimer);
  }

  readonly #onTimer = (): void => {
    const time = now();
    for (
      let group = this.#delayed.peek();
      group && group.readyAt <= time;
      group = this.#delayed.peek()
    ) {
      this.#delayed.remove(group);
      this.#ready.push(group);
    }
    // A timer may fire early, and must then be set again for the same time.
    this.#timerAt = -Infinity;
    this.#setTimer();
    this.#owner.advance();
  };
}
