import { checkDuration, checkFunction } from '../../core/check.js';
import { isThenable } from '../../core/promises.js';
import { copyByValue } from '../../core/values/by-value.js';
import { keyOf, type Key } from '../../core/values/key.js';
import { SharedRun } from '../../core/waiting/shared-run.js';
import { DemandLine, SharedJob } from './demand-line.js';
import { QueueEngine } from './engine/queue-engine.js';
import { JobQueue, type JobOptions, type Submission } from './job-queue.js';
import { toSettings, type ProcessingQueueOptions, type Processor } from './queue-options.js';

/** The options of a `SmartProcessingQueue`. */
export interface SmartQueueOptions<Item = unknown> extends ProcessingQueueOptions<Item> {
  /** What makes two items the same. Its result is awaited, and compared by value as items are by default. */
  key?: ((item: Item) => unknown) | undefined;
  /** Milliseconds after which a job goes first, however few callers it has. */
  maxWait?: number | undefined;
}

/** The job of one key, and its callers. A key never has two, so what ends one that hangs is `jobTimeout`. */
class JobRun<Result> extends SharedRun<Result> {
  /** Set while the job waits for room. */
  accepted: Promise<unknown> | undefined;

  constructor(
    runs: Map<Key, JobRun<Result>>,
    key: Key,
    readonly job: SharedJob,
    readonly engine: QueueEngine,
  ) {
    super(runs, key, engine.subject);
    if (this.work) job.more.work = this.work;
    job.resolve = (value): void => this.resolve(value as Result);
    job.reject = (reason): void => this.reject(reason);
  }

  protected override stop(reason: unknown): void {
    this.engine.cancel(this.job, reason);
  }

  protected override callerLeft(): void {
    this.noteDemand();
    this.engine.advance();
  }

  noteDemand(): void {
    this.job.demand = this.waiting;
    this.engine.rerank(this.job);
  }
}

/**
 * A `ProcessingQueue` in which calls with the same key share one job, queued or running, and the
 * job with the most callers goes next. A job is aborted when its last caller gives up.
 */
export class SmartProcessingQueue<Item, Result> extends JobQueue<Item, Result, JobOptions> {
  readonly #key: SmartQueueOptions<Item>['key'];
  readonly #runs = new Map<Key, JobRun<Result>>();

  constructor(fn: Processor<Item, Result>, options: SmartQueueOptions<Item> = {}) {
    const settings = toSettings(fn, options, ['key', 'maxWait']);
    const maxWait = checkDuration('maxWait', options.maxWait ?? Infinity);
    if (options.key !== undefined) checkFunction('key', options.key);
    super(
      new QueueEngine('SmartProcessingQueue', settings, () => new DemandLine(maxWait)),
      options,
    );
    this.#key = options.key;
  }

  /** @internal */
  protected override addChecked(item: Item, options: JobOptions | undefined): Promise<Result> {
    return this.#withKey(item, options, (key, rest) => {
      const known = this.#runs.get(key);
      if (known === undefined) this.engine.intake.checkRoom();
      const job = this.#jobFor(item, rest, known);
      if (known === undefined) this.engine.intake.checkGroupRoom(job);
      return this.#join(known, key, job, rest).result;
    }) as Promise<Result>;
  }

  /** @internal */
  protected override putChecked(item: Item, options: JobOptions | undefined): Submission<Result> {
    const submission = this.#withKey(item, options, (key, rest): Submission<Result> => {
      const known = this.#runs.get(key);
      const { run, result } = this.#join(known, key, this.#jobFor(item, rest, known), rest);
      // This caller may give up while the job, wanted by others, still waits for room.
      const accepted =
        run.job.state === 'outside' ? Promise.race([run.accepted, result]) : undefined;
      return { result, accepted };
    });
    if (!(submission instanceof Promise)) return submission;
    return {
      result: submission.then(({ result }) => result),
      accepted: submission.then(({ accepted }) => accepted),
    };
  }

  /** Calls `submit` with the item's key: at once, unless that has to be awaited. */
  #withKey<T>(
    item: Item,
    options: JobOptions | undefined,
    submit: (key: Key, options: JobOptions | undefined) => T,
  ): T | Promise<T> {
    if (options !== undefined) this.rank(options);
    if (this.#key === undefined) return submit(keyOf(item), options);
    const key = this.#key(item);
    if (!isThenable(key)) return submit(keyOf(key), options);
    return this.engine.intake.prepare(key, options, (value, rest) => submit(keyOf(value), rest));
  }

  #join(
    known: JobRun<Result> | undefined,
    key: Key,
    job: SharedJob,
    options: JobOptions | undefined,
  ): { run: JobRun<Result>; result: Promise<Result> } {
    const run = known ?? new JobRun(this.#runs, key, job, this.engine);
    const result = run.join(options);
    run.job.countUnder(options?.signal);
    run.noteDemand();
    if (known !== undefined) this.engine.advance();
    else {
      if (options?.expected) run.job.more.expected = true;
      run.accepted = this.engine.submitWhenRoom(run.job);
      run.accepted?.catch(run.job.reject);
      run.job.extras?.span?.handOut(result);
    }
    return { run, result };
  }

  #jobFor(
    item: Item,
    options: JobOptions | undefined,
    known: JobRun<Result> | undefined,
  ): SharedJob {
    if (known !== undefined) {
      // A caller who only joins has its options checked too.
      if (options !== undefined) this.engine.classify(new SharedJob(item), options);
      return known.job;
    }
    // Later callers join by the key, so the job must not see changes made to the item since.
    const job = new SharedJob(this.#key === undefined ? copyByValue(item) : item);
    this.engine.classify(job, options);
    return job;
  }
}
