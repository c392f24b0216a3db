import { cancelOn, timedOut } from '../core/cancellation.js';
import { Timer } from '../core/clock.js';
import { LazySignal } from '../core/lazy-signal.js';
import { Fifo } from '../core/line.js';
import { observer, type Subject } from '../core/observer.js';
import type { Grant } from '../primitives/limits.js';
import { Attempt, type Job, type JobContext } from './job.js';
import { Slot } from './slot.js';

export interface WorkerSettings {
  readonly fn: (item: unknown, job: JobContext) => unknown;
  readonly jobTimeout: number;
  readonly abandon: boolean;
}

const MOST_SPARE_SLOTS = 128;

/** Runs attempts, and counts each until its function has settled or was abandoned. */
export class Workers {
  readonly #subject: Subject;
  readonly #settings: WorkerSettings;
  readonly #onEnd: (job: Job | undefined, ok: boolean, outcome: unknown) => void;
  readonly #busy = new Fifo<Slot>();
  readonly #spare: Slot[] = [];

  /**
   * `onEnd` reports an attempt's outcome or a freed worker, and usually both. `job` is undefined
   * when the outcome no longer matters.
   */
  constructor(
    subject: Subject,
    settings: WorkerSettings,
    onEnd: (job: Job | undefined, ok: boolean, outcome: unknown) => void,
  ) {
    this.#subject = subject;
    this.#settings = settings;
    this.#onEnd = onEnd;
  }

  get busy(): number {
    return this.#busy.size;
  }

  get jobs(): Job[] {
    return [...this.#busy].flatMap((slot) => slot.job ?? []);
  }

  start(job: Job, onFree?: () => void, grant?: Grant): void {
    const slot = this.#spare.pop() ?? new Slot(this.#settled);
    const attempt = new Attempt((job.extras?.attempts ?? 0) + 1);
    slot.job = job;
    slot.attempt = attempt;
    slot.onFree = onFree;
    job.slot = slot;
    job.state = 'running';
    this.#busy.push(slot);
    if (this.#settings.jobTimeout !== Infinity || grant !== undefined) this.#guard(slot, grant);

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

  /** Parts a job from its attempt, and tells the function to stop. */
  interrupt(job: Job, reason: unknown): void {
    const slot = job.slot!;
    const attempt = slot.attempt!;
    slot.job = job.slot = undefined;
    slot.timer?.stop();
    // The slot is not reused: the abandoned function's handlers still point at it.
    if (this.#settings.abandon) this.#free(slot);
    LazySignal.abort(attempt, reason);
  }

  #callObserved(slot: Slot, job: Job, attempt: Attempt): unknown {
    const { fn } = this.#settings;
    const waited = job.extras?.span;
    waited?.hold();
    // The span now follows the worker, which may outlast the job.
    job.more.span = undefined;
    slot.span = waited ?? observer!.hold(this.#subject);
    return slot.span.run(() => fn(job.item, attempt));
  }

  /** Fails the attempt when it runs out of time, or loses the right to run. */
  #guard(slot: Slot, grant: Grant | undefined): void {
    const cancel = (reason: unknown): void => {
      const { job } = slot;
      if (job === undefined) return;
      // While it is `delayed` the job has no attempt, so an abort listener may cancel it safely.
      job.state = 'delayed';
      this.interrupt(job, reason);
      this.#onEnd(job.state === 'delayed' ? job : undefined, false, reason);
    };
    const { jobTimeout } = this.#settings;
    slot.timer = new Timer(jobTimeout, () =>
      cancel(timedOut(this.#subject, jobTimeout, ' (jobTimeout)')),
    );
    const lease = cancelOn({ cancel }, { signal: grant?.signal }, this.#subject);
    const { onFree } = slot;
    slot.onFree = (): void => {
      lease?.stop();
      onFree?.();
    };
  }

  readonly #settled = (slot: Slot, ok: boolean, outcome: unknown): void => {
    if (slot.attempt === undefined) return;
    const { job } = slot;
    if (job !== undefined) {
      job.slot = undefined;
      job.state = 'delayed';
    }
    this.#free(slot);
    if (this.#spare.length < MOST_SPARE_SLOTS) this.#spare.push(slot);
    this.#onEnd(job, ok, outcome);
  };

  #free(slot: Slot): void {
    this.#busy.remove(slot);
    slot.timer?.stop();
    slot.span?.end();
    slot.onFree?.();
    slot.job = slot.attempt = slot.timer = slot.span = slot.onFree = undefined;
  }
}
