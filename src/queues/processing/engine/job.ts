import { complaint } from '../../../core/check.js';
import type { Timer } from '../../../core/clock.js';
import type { SharedWork, Span } from '../../../core/observer.js';
import { noop, promiseToWake, type Resolvers } from '../../../core/promises.js';
import { markAsContext } from '../../../core/waiting/call-context.js';
import { CancelScope, scopeOf } from '../../../core/waiting/cancel-scope.js';
import type { LineNode } from '../../../core/waiting/line.js';
import { Work } from '../../../core/waiting/work.js';
import { checkGrant, type Grant } from '../../../primitives/limit-options.js';
import type { Settler } from '../../../primitives/limits/limit-engine.js';
import type { Weight } from '../../../primitives/rates/rate-spec.js';

/** The second argument of a queue's function. */
export interface JobContext {
  /** Aborts when the job is cancelled or the attempt times out. It is made only if read. */
  readonly signal: AbortSignal;
  /** 1 for the first attempt. */
  readonly attempt: number;
  /**
   * Tells the queue's `rate` the true cost of this attempt, higher or lower than its `weight`. With a Redis rate,
   * it returns the promise of a `RedisTicket`, which need not be awaited.
   */
  readonly settle: (weight: Weight) => void;
}

const NO_TICKET: Settler = {
  settle() {
    throw complaint(
      new TypeError(
        'settle needs a queue whose rate is windows or one of our rate limiters, or whose groups have a rate',
      ),
    );
  },
};

export class Attempt implements JobContext {
  readonly attempt: number;

  readonly #ticket: Settler;
  readonly #grant: Grant | undefined;
  #scope: CancelScope | undefined;

  constructor(attempt: number, scope: CancelScope | undefined, limits: HeldLimits | undefined) {
    this.attempt = attempt;
    this.#scope = scope;
    this.#grant = limits?.grant;
    this.#ticket = limits?.start?.() ?? NO_TICKET;
  }

  static scopeOf(attempt: Attempt): CancelScope {
    return (attempt.#scope ??= new CancelScope());
  }

  static checkGrant(attempt: Attempt): void {
    checkGrant(attempt.#grant);
  }

  get settle(): Settler['settle'] {
    return this.#ticket.settle;
  }

  get signal(): AbortSignal {
    checkGrant(this.#grant);
    return Attempt.scopeOf(this).signal;
  }
}
markAsContext(Attempt.prototype);

/**
 * - `outside`: not yet submitted, or a `put` that waits for room
 * - `queued`: in line
 * - `woken`: a worker is set aside for it, and it starts in a microtask. It counts as waiting, since a
 *   pause can still take that back
 * - `running`: an attempt is under way
 * - `delayed`: between attempts
 * - `done`: its promise is settled, though its function may still run
 */
export type JobState = 'outside' | 'queued' | 'woken' | 'running' | 'delayed' | 'done';

export interface Interruptible {
  /** Parts a job from its attempt, and tells the function to stop. */
  interrupt(reason: unknown): void;
  /** Where the attempt counts, until its function has settled. */
  countsAs: Work | undefined;
}

/** The queue's `semaphore` and `rate`, once they have let a job in. */
export interface HeldLimits {
  readonly grant: Grant | undefined;
  /** The job starts now. Returns what corrects its cost, if a rate can. */
  readonly start?: () => Settler | undefined;
  readonly release: () => void;
}

/** What only some jobs need. It stands apart to keep the usual job small. */
export class JobExtras {
  attempts = 0;
  weight: Weight | undefined = undefined;
  /** What `groups.by` has said of its item. */
  group: unknown = undefined;
  /** It counts against the `maxSize` of its group. */
  hasPlace = false;
  jobTimeout: number | undefined = undefined;
  /** The caller's signal and timeout. */
  scope: CancelScope | undefined = undefined;
  /** Counts the job's running attempts, for the mappings that wait for them. */
  countsAs: Work | undefined = undefined;
  delay: Timer | undefined = undefined;
  span: Span | undefined = undefined;
  /** For the debug daemon, if several callers share the job. */
  work: SharedWork | undefined = undefined;
  expected = false;
  /** The queue's limits, from when they let the job in until it starts. */
  heldLimits: HeldLimits | undefined = undefined;
  /** Called when a `put` job is cancelled before it has found room. */
  withdraw: ((reason: unknown) => void) | undefined = undefined;
}

export class Job implements LineNode, Resolvers {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  readonly item: unknown;
  state: JobState = 'outside';
  rank: number | undefined = undefined;
  resolve: (value: unknown) => void = noop;
  reject: (reason: unknown) => void = noop;
  /** Resolves the promise that `arm` returned. */
  wake: (value: unknown) => void = noop;
  /** Set while an attempt runs. */
  slot: Interruptible | undefined = undefined;
  extras: JobExtras | undefined = undefined;

  constructor(item: unknown) {
    this.item = item;
  }

  get more(): JobExtras {
    return (this.extras ??= new JobExtras());
  }

  get hasOneCaller(): boolean {
    return true;
  }

  /** If `signal` is that of a mapping's item, the job becomes part of that item's work. */
  countUnder(signal: AbortSignal | undefined): void {
    const whole = scopeOf(signal)?.work;
    if (whole === undefined) return;
    const { slot, more } = this;
    const work = (more.countsAs ??= new Work());
    if (slot !== undefined && slot.countsAs === undefined) (slot.countsAs = work).begin();
    work.hasStarted ||= more.attempts > 0;
    work.countAs(whole);
  }

  /** After the next `wake`, calls `onTurn` in the async context that is current now. */
  arm(onTurn: (job: Job) => void): void {
    void promiseToWake<Job>(this).then(onTurn);
  }
}
