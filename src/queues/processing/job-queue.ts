/// <reference lib="esnext.disposable" preserve="true" />
/** The public methods that the processing queues share. */
import {
  checkFlag,
  checkFunction,
  checkKeys,
  checkLimit,
  checkPause,
  complaint,
} from '../../core/check.js';
import { CancelledError } from '../../core/errors.js';
import { attempt, promiseFor } from '../../core/promises.js';
import { paced, pacedAttempt } from '../../core/waiting/time-slice.js';
import { beginWait, WAIT_KEYS, type WaitOptions } from '../../core/waiting/wait-options.js';
import { startMapping } from '../../mapping/start-mapping.js';
import type { MapContext, MapResult, Outcome, Source, StreamOptions } from '../../mapping/types.js';
import type { Weight } from '../../primitives/rates/rate-spec.js';
import { Job } from './engine/job.js';
import type { QueueEngine } from './engine/queue-engine.js';
import type { QueueEvent } from './engine/watchers.js';
import type { RunningJob } from './engine/workers.js';
import type { ProcessingQueueOptions } from './queue-options.js';
import { receiptFor, type Receipt } from './receipt.js';

/** The options of one job. `timeout` covers its wait and all its attempts. */
export interface JobOptions extends WaitOptions {
  /** What the job counts for against the queue's `rate`. The default is 1. */
  weight?: Weight | undefined;
  /** Milliseconds that one attempt of this job may take, in place of the queue's. Unlike `timeout`, it leaves out the wait. */
  jobTimeout?: number | undefined;
}

export interface CloseOptions extends WaitOptions {
  /** Rejects the waiting jobs and aborts the running ones, instead of finishing them. */
  cancel?: boolean | undefined;
}

/** What a queue is doing now, and its totals since it was made. */
export interface QueueStats {
  /** Jobs that wait, as `size` counts them. */
  waiting: number;
  /** Workers in use. */
  running: number;
  /** Jobs that the queue has accepted. */
  added: number;
  /** Jobs that gave a result. */
  completed: number;
  /** Jobs whose last attempt failed. */
  failed: number;
  /** Jobs that were aborted or dropped. */
  cancelled: number;
  /** Failed attempts after which the job was to be tried again. */
  retried: number;
}

/** What the three processing queues have in common. */
export abstract class JobQueue<
  Item,
  Result,
  Options extends JobOptions,
> implements AsyncDisposable {
  /** @internal */
  protected readonly engine: QueueEngine;
  readonly #onError: ProcessingQueueOptions<Item>['onError'];
  /** The options of a job that have an effect here. A `priority` that has none is refused. */
  readonly #jobKeys: string[];

  /** @internal */
  protected constructor(engine: QueueEngine, options: ProcessingQueueOptions<Item>) {
    this.engine = engine;
    this.#onError = options.onError;
    const isWeighted = (options.rate ?? options.groups?.rate) !== undefined;
    this.#jobKeys = [...WAIT_KEYS, 'priority', 'jobTimeout', ...(isWeighted ? ['weight'] : [])];
  }

  /** The name that was given, for errors and the debug log. */
  get name(): string | undefined {
    return this.engine.subject.name;
  }

  /** Jobs that wait: for a worker, for a limit, or for their next attempt. */
  get size(): number {
    return this.engine.size;
  }

  /** Workers in use. */
  get running(): number {
    return this.engine.running;
  }

  /** May be changed at any time. Shrinking interrupts nothing. */
  get workers(): number {
    return this.engine.capacity;
  }

  set workers(value: number) {
    this.engine.capacity = checkLimit('workers', value, 0);
  }

  /** Whether a `pause` or `pauseFor` keeps jobs from starting. */
  get isPaused(): boolean {
    return this.engine.pause.isOn;
  }

  /** Whether a `rate` alone holds jobs back. */
  get isRateLimited(): boolean {
    return this.engine.isRateLimited;
  }

  /** The attempts that are under way, oldest first. */
  get runningJobs(): RunningJob<Item>[] {
    return this.engine.runningJobs as RunningJob<Item>[];
  }

  /** The present counts, and the totals since the queue was made. */
  stats(): QueueStats {
    return { waiting: this.size, running: this.running, ...this.engine.totals };
  }

  /**
   * Runs the queue's function on `item`, or rejects with `QueueFullError`. `signal` and `timeout`
   * cover the whole job: they reject at once and abort `job.signal`.
   */
  add(item: Item, options?: Options): Promise<Result> {
    try {
      beginWait(options, this.engine.subject, this.#jobKeys);
      this.engine.intake.checkOpen();
      return paced(this.addChecked(item, options));
    } catch (error) {
      return paced(Promise.reject(error));
    }
  }

  /** Like `add`, but waits for room, and resolves as soon as the job is in the queue. */
  put(item: Item, options?: Options): Promise<Receipt<Result>> {
    return attempt(() => {
      beginWait(options, this.engine.subject, this.#jobKeys);
      this.engine.intake.checkOpen();
      const onError = this.#onError;
      const wasDropped = (error: unknown): boolean =>
        this.engine.dropReasons.has(error as object) ||
        (options?.signal?.aborted === true && error === options.signal.reason);
      const { accepted, result } = this.putChecked(item, options);
      return receiptFor(accepted, result, onError && ((error) => onError(error, item)), wasDropped);
    });
  }

  /** Like the `map` function, with this queue's function, workers and limits. */
  map<Settle extends boolean = false>(
    items: Source<Item>,
    options?: StreamOptions<Settle>,
  ): MapResult<Outcome<Result, Settle>> {
    const run = async (item: Item, { signal }: MapContext): Promise<Result> => {
      const own = options?.expected ? { signal, expected: true } : { signal };
      return (await this.put(item, own as Options)).result;
    };
    const { engine } = this;
    return startMapping(items, run, options, [], () => ({
      name: this.name,
      concurrency: () => engine.demand,
      demandListeners: engine.demandListeners,
      timed: false,
      handsOn: true,
    }));
  }

  /** Waits until no job waits or runs. */
  join(options?: WaitOptions): Promise<void> {
    return pacedAttempt(() => {
      beginWait(options, this.engine.subject);
      return this.engine.join(options);
    });
  }

  /**
   * Waits until `condition` holds. It is asked at every change of the queue, however brief, so it should
   * only read. Once the queue is closed and idle, the wait rejects with `ClosedError`.
   */
  until(condition: (queue: this) => boolean, options?: WaitOptions): Promise<void> {
    return pacedAttempt(() => {
      checkFunction('condition', condition);
      beginWait(options, this.engine.subject);
      return this.engine.until(() => condition(this), options);
    });
  }

  /** Tells `listener` of each job and each change of state, a microtask later. Returns what stops that. */
  subscribe(listener: (event: QueueEvent<Item, Result>) => unknown): () => void {
    checkFunction('listener', listener);
    return this.engine.subscribe(listener as (event: QueueEvent) => unknown);
  }

  /** Refuses new jobs, lifts a `pause()`, and waits until every function has settled. */
  close(options: CloseOptions = {}): Promise<void> {
    return pacedAttempt(() => {
      checkKeys(options, ['cancel', ...WAIT_KEYS]);
      beginWait(options);
      const cancel = checkFlag('cancel', options.cancel ?? false);
      const error = this.engine.intake.close();
      if (cancel) this.engine.drop(error, true);
      this.engine.pause.release();
      return this.engine.join(options);
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Starts no job until `resume()`. Running jobs go on. A closing queue does not pause. */
  pause(): void {
    if (!this.engine.intake.isClosed) this.engine.pause.hold();
  }

  /** Starts no job for `ms`. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.engine.pause.holdFor(checkPause(ms));
  }

  /** Ends a `pause()` or `pauseFor()`. */
  resume(): void {
    this.engine.pause.lift();
  }

  /** Rejects every waiting job with `CancelledError`. Running jobs go on. */
  clear(): void {
    const { subject } = this.engine;
    this.engine.drop(new CancelledError(`${subject} was cleared`, subject), false);
  }

  /** @internal */
  protected addChecked(item: Item, options: Options | undefined): Promise<Result> {
    this.engine.intake.checkRoom();
    const job = this.#jobFor(item, options);
    this.engine.intake.checkGroupRoom(job);
    if (options !== undefined) this.engine.watch(job, options);
    const result = promiseFor<Result>(job);
    this.engine.submit(job);
    job.extras?.span?.handOut(result);
    return result;
  }

  /** @internal */
  protected putChecked(item: Item, options: Options | undefined): Submission<Result> {
    const job = this.#jobFor(item, options);
    if (options !== undefined) this.engine.watch(job, options);
    const result = promiseFor<Result>(job);
    return { result, accepted: this.engine.submitWhenRoom(job) };
  }

  /** @internal */
  protected rank(options: Options): number {
    if ((options as { priority?: unknown }).priority !== undefined) {
      throw complaint(
        new TypeError(
          `${this.engine.subject} has no priority option. Use a PriorityProcessingQueue.`,
        ),
      );
    }
    return -Infinity;
  }

  #jobFor(item: Item, options: Options | undefined): Job {
    const job = new Job(item);
    this.engine.classify(job, options);
    if (options !== undefined) job.rank = this.rank(options);
    return job;
  }
}

/** @internal */
export interface Submission<Result> {
  /** Undefined if there was room at once. */
  accepted: Promise<unknown> | undefined;
  result: Promise<Result>;
}
