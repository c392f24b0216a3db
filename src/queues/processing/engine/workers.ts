/** Calls a queue's function, and enforces `jobTimeout`. A worker here is no thread. */
import { Timer } from '../../../core/clock.js';
import { TimeoutError } from '../../../core/errors.js';
import { observer, type Span, type Subject } from '../../../core/observer.js';
import { noop } from '../../../core/promises.js';
import { cancelOn } from '../../../core/waiting/cancellation.js';
import { controllerOf } from '../../../core/waiting/lazy-signal.js';
import { Fifo, Linked } from '../../../core/waiting/line.js';
import type { Grant } from '../../../primitives/limit-options.js';
import { Attempt, type HeldLimits, type Interruptible, type Job, type JobContext } from './job.js';
import type { Watchers } from './watchers.js';

export interface WorkerSettings {
  readonly fn: (item: unknown, job: JobContext) => unknown;
  readonly jobTimeout: number;
  readonly abandon: boolean;
}

/** An attempt that is under way. */
export interface RunningJob<Item = unknown> {
  readonly item: Item;
  /** 1 for the first attempt. */
  readonly attempt: number;
  /** It has been cancelled or has timed out, and its function has yet to settle. */
  readonly isAborted: boolean;
}

export interface WorkerOwner {
  readonly watchers: Watchers | undefined;
  /** A worker is free. `job` is undefined if the outcome no longer matters. */
  attemptEnded(job: Job | undefined, ok: boolean, outcome: unknown): void;
  /** The job's attempt is out of time, or has lost its limit. */
  attemptLapsed(job: Job, reason: unknown): void;
}

const MOST_SPARE_SLOTS = 128;

/** A worker's place. Slots are reused, so that running a job allocates no handlers. */
class Slot extends Linked implements Interruptible {
  /** Undefined once the job is settled or retried without waiting for this attempt. */
  job: Job | undefined = undefined;
  /** Undefined while the slot is free, and for good once its attempt was abandoned. */
  attempt: Attempt | undefined = undefined;
  timer: Timer | undefined = undefined;
  span: Span | undefined = undefined;
  /** Set from an interrupt until the function has settled. */
  stray: { item: unknown; ended(): void } | undefined = undefined;
  /** Gives back the queue's `semaphore`. */
  onFree: (() => void) | undefined = undefined;
  readonly fulfilled: (value: unknown) => void;
  readonly rejected: (error: unknown) => void;
  readonly interrupt: (reason: unknown) => void;

  constructor(
    onEnd: (slot: Slot, ok: boolean, outcome: unknown) => void,
    onInterrupt: (slot: Slot, reason: unknown) => void,
  ) {
    super();
    this.fulfilled = (value) => onEnd(this, true, value);
    this.rejected = (error) => onEnd(this, false, error);
    this.interrupt = (reason) => onInterrupt(this, reason);
  }
}

/** Runs attempts, and counts each until its function has settled or was abandoned. */
export class Workers {
  readonly #subject: Subject;
  readonly #settings: WorkerSettings;
  readonly #owner: WorkerOwner;
  readonly #busy = new Fifo<Slot>();
  readonly #spare: Slot[] = [];

  constructor(subject: Subject, settings: WorkerSettings, owner: WorkerOwner) {
    this.#subject = subject;
    this.#settings = settings;
    this.#owner = owner;
  }

  get busy(): number {
    return this.#busy.size;
  }

  get jobs(): Job[] {
    return [...this.#busy].flatMap((slot) => slot.job ?? []);
  }

  get running(): RunningJob[] {
    return Array.from(this.#busy, ({ job, stray, attempt }) => ({
      item: (job ?? stray)!.item,
      attempt: attempt!.attempt,
      isAborted: job === undefined,
    }));
  }

  start(job: Job, heldLimits?: HeldLimits): void {
    const slot = this.#spare.pop() ?? new Slot(this.#settled, this.#interrupt);
    const attempt = new Attempt((job.extras?.attempts ?? 0) + 1, heldLimits?.start?.());
    slot.job = job;
    slot.attempt = attempt;
    slot.onFree = heldLimits?.release;
    job.slot = slot;
    job.state = 'running';
    job.hasStarted = true;
    this.#busy.push(slot);
    const jobTimeout = job.extras?.jobTimeout ?? this.#settings.jobTimeout;
    if (jobTimeout !== Infinity || heldLimits?.grant !== undefined)
      this.#guard(slot, jobTimeout, heldLimits?.grant);
    const { watchers } = this.#owner;
    watchers?.tell({ type: 'started', item: job.item, attempt: attempt.attempt });
    watchers?.look();

    const { fn } = this.#settings;
    let outcome: Promise<unknown>;
    try {
      const isObserved = observer !== undefined || job.extras?.span !== undefined;
      outcome = Promise.resolve(
        isObserved ? this.#callObserved(slot, job, attempt) : fn(job.item, attempt),
      );
    } catch (error) {
      outcome = Promise.reject(error);
    }
    outcome.then(slot.fulfilled, slot.rejected);
  }

  readonly #interrupt = (slot: Slot, reason: unknown): void => {
    const attempt = slot.attempt!;
    const { item, more } = slot.job!;
    more.strays = Promise.all([
      more.strays,
      new Promise<void>((ended) => (slot.stray = { item, ended })),
    ]).then(noop);
    observer?.ownPromise();
    slot.job = slot.job!.slot = undefined;
    slot.timer?.stop();
    // The slot is not reused: the abandoned function's handlers still point at it.
    if (this.#settings.abandon) this.#free(slot);
    controllerOf(attempt).abort(reason);
  };

  #callObserved(slot: Slot, job: Job, attempt: Attempt): unknown {
    const { fn } = this.#settings;
    const waited = job.extras?.span;
    waited?.hold();
    // The span now follows the worker, which may outlast the job.
    job.more.span = undefined;
    slot.span = waited ?? observer!.hold(this.#subject);
    if (job.more.work) job.more.work.span = slot.span;
    return slot.span.run(() => fn(job.item, attempt));
  }

  /** Fails the attempt when it runs out of time, or loses the right to run. */
  #guard(slot: Slot, jobTimeout: number, grant: Grant | undefined): void {
    const cancel = (reason: unknown): void => {
      if (slot.job !== undefined) this.#owner.attemptLapsed(slot.job, reason);
    };
    slot.timer = new Timer(jobTimeout, () =>
      cancel(
        new TimeoutError(
          `${this.#subject} timed out after ${jobTimeout} ms (jobTimeout)`,
          this.#subject,
        ),
      ),
    );
    const lease = cancelOn({ cancel }, { signal: grant?.signal }, this.#subject);
    const { onFree } = slot;
    slot.onFree = (): void => {
      lease?.stop();
      onFree?.();
    };
  }

  readonly #settled = (slot: Slot, ok: boolean, outcome: unknown): void => {
    if (slot.stray !== undefined) slot.stray = void slot.stray.ended();
    if (slot.attempt === undefined) return;
    const { job } = slot;
    if (job !== undefined) {
      job.slot = undefined;
      job.state = 'delayed';
    }
    this.#free(slot);
    if (this.#spare.length < MOST_SPARE_SLOTS) this.#spare.push(slot);
    this.#owner.attemptEnded(job, ok, outcome);
  };

  #free(slot: Slot): void {
    this.#busy.remove(slot);
    slot.timer?.stop();
    slot.span?.end();
    slot.onFree?.();
    slot.job = slot.attempt = slot.timer = slot.span = slot.onFree = undefined;
  }
}
