import { checkDuration, checkFunction } from '../../core/check.js';
import { copyByValue, keyOf, type Key } from '../../core/key.js';
import { SharedResult } from '../../core/waiting/shared-result.js';
import { DemandLine, SharedJob } from './demand-line.js';
import { QueueEngine } from './engine/queue-engine.js';
import { JobQueue, weightOf, type JobOptions, type Submission } from './job-queue.js';
import { toSettings, type ProcessingQueueOptions, type Processor } from './queue-options.js';

export interface SmartQueueOptions<Item = unknown> extends ProcessingQueueOptions<Item> {
  /** What makes two items the same. Its result is compared by value, as items are by default. */
  key?: ((item: Item) => unknown) | undefined;
  /** Milliseconds after which a job goes first, however few callers it has. */
  maxWait?: number | undefined;
}

interface Entry<Result> {
  readonly job: SharedJob;
  readonly callers: SharedResult<Result>;
  /** Set while the job waits for room. */
  accepted?: Promise<unknown> | undefined;
}

/**
 * A `ProcessingQueue` in which calls with the same key share one job, queued or running, and the
 * job with the most callers goes next. A job is aborted when its last caller gives up.
 */
export class SmartProcessingQueue<Item, Result> extends JobQueue<Item, Result, JobOptions> {
  readonly #line: DemandLine;
  readonly #key: SmartQueueOptions<Item>['key'];
  readonly #entries = new Map<Key, Entry<Result>>();

  constructor(fn: Processor<Item, Result>, options: SmartQueueOptions<Item> = {}) {
    const settings = toSettings(fn, options, ['key', 'maxWait']);
    const line = new DemandLine(checkDuration('maxWait', options.maxWait ?? Infinity));
    if (options.key !== undefined) checkFunction('key', options.key);
    super(new QueueEngine('SmartProcessingQueue', settings, line), options);
    this.#line = line;
    this.#key = options.key;
  }

  /** @internal */
  protected override addChecked(item: Item, options: JobOptions | undefined): Promise<Result> {
    const key = this.#keyOf(item);
    const known = this.#entries.get(key);
    if (known === undefined) this.engine.intake.checkRoom();
    return this.#call(known, key, item, options).result;
  }

  /** @internal */
  protected override putChecked(item: Item, options: JobOptions | undefined): Submission<Result> {
    const key = this.#keyOf(item);
    const { entry, result } = this.#call(this.#entries.get(key), key, item, options);
    // This caller may give up while the job, wanted by others, still waits for room.
    const waits = entry.job.state === 'outside';
    return { result, accepted: waits ? Promise.race([entry.accepted, result]) : undefined };
  }

  #keyOf(item: Item): Key {
    return keyOf(this.#key === undefined ? item : this.#key(item));
  }

  #call(
    known: Entry<Result> | undefined,
    key: Key,
    item: Item,
    options: JobOptions | undefined,
  ): { entry: Entry<Result>; result: Promise<Result> } {
    if (options !== undefined) this.rank(options);
    const weight = weightOf(options);
    const entry = known ?? this.#open(key, item, weight);
    const result = entry.callers.join(options);
    this.#line.setDemand(entry.job, entry.callers.waiting);
    if (known !== undefined) this.engine.advance();
    else {
      entry.accepted = this.engine.submitWhenRoom(entry.job);
      entry.accepted?.catch(entry.job.reject);
      entry.job.extras?.span?.handOut(result);
    }
    return { entry, result };
  }

  #open(key: Key, item: Item, weight: number | undefined): Entry<Result> {
    // Later callers join by the key, so the job must not see changes made to the item since.
    const job = new SharedJob(this.#key === undefined ? copyByValue(item) : item);
    if (weight !== undefined) job.more.weight = weight;
    const forget = (): void => {
      if (this.#entries.get(key) === entry) this.#entries.delete(key);
    };
    const callers = new SharedResult<Result>(this.engine.subject, (reason) => {
      if (callers.waiting > 0) {
        this.#line.setDemand(job, callers.waiting);
        return this.engine.advance();
      }
      forget();
      this.engine.cancel(job, reason);
    });
    job.resolve = (value): void => {
      forget();
      callers.resolve(value as Result);
    };
    job.reject = (reason): void => {
      forget();
      callers.reject(reason);
    };
    const entry = { job, callers };
    this.#entries.set(key, entry);
    return entry;
  }
}
