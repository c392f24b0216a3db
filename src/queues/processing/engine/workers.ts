/** Calls a queue's function, and enforces `jobTimeout`. A worker here is no thread. */
import { TimeoutError } from '../../../core/errors.js';
import { observer, type Span, type Subject } from '../../../core/observer.js';
import { CancelScope } from '../../../core/waiting/cancel-scope.js';
import { Fifo, Linked } from '../../../core/waiting/line.js';
import type { Work } from '../../../core/waiting/work.js';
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
  /** The job's item, kept from an interrupt until the function has settled. */
  item: unknown = undefined;
  /** Set if the attempt has a timeout or a lease. */
  scope: CancelScope | undefined = undefined;
  span: Span | undefined = undefined;
  countsAs: Work | undefined = undefined;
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

  stopCounting(): void {
    this.countsAs?.end();
    this.countsAs = undefined;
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
    return Array.from(this.#busy, ({ job, item, attempt }) => ({
      item: job === undefined ? item : job.item,
      attempt: attempt!.attempt,
      isAborted: job === undefined,
    }));
  }

  start(job: Job, heldLimits?: HeldLimits): void {
    const slot = this.#spare.pop() ?? new Slot(this.#settled, this.#interrupt);
    const { extras } = job;
    const jobTimeout = extras?.jobTimeout ?? this.#settings.jobTimeout;
    const lease = heldLimits?.grant?.signal;
    if (jobTimeout !== Infinity || lease !== undefined)
      slot.scope = this.#guard(job, jobTimeout, lease);
    const attempt = new Attempt((extras?.attempts ?? 0) + 1, slot.scope, heldLimits);
    slot.job = job;
    slot.attempt = attempt;
    slot.onFree = heldLimits?.release;
    job.slot = slot;
    job.state = 'running';
    (slot.countsAs = extras?.countsAs)?.begin();
    this.#busy.push(slot);
    const { watchers } = this.#owner;
    watchers?.look();
    watchers?.tell({ type: 'started', item: job.item, attempt: attempt.attempt });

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
    slot.item = slot.job!.item;
    slot.job = slot.job!.slot = undefined;
    // A function that has timed out may hang. So with `abandon`, a `drain` does not wait for it either.
    if (this.#settings.abandon && slot.scope?.hasTimedOut) slot.stopCounting();
    // The slot is not reused: the abandoned function's handlers still point at it.
    if (this.#settings.abandon) this.#free(slot);
    Attempt.scopeOf(attempt).cancel(reason);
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
  #guard(job: Job, timeout: number, signal: AbortSignal | undefined): CancelScope {
    const subject = this.#subject;
    const timedOut = (): Error =>
      new TimeoutError(`${subject} timed out after ${timeout} ms (jobTimeout)`, subject);
    const scope = new CancelScope({ signal, timeout }, timedOut);
    return scope.watch((reason) => {
      if (job.slot === undefined) return;
      this.#owner.attemptLapsed(job, reason);
    });
  }

  readonly #settled = (slot: Slot, ok: boolean, outcome: unknown): void => {
    slot.stopCounting();
    // A function that has blocked the event loop may end before any timer has found its lease lapsed.
    if (slot.scope !== undefined) Attempt.checkGrant(slot.attempt!);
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
    slot.scope?.unwatch();
    slot.span?.end();
    slot.onFree?.();
    slot.job = slot.item = slot.attempt = slot.scope = slot.span = slot.onFree = undefined;
  }
}
