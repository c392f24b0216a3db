/// <reference lib="esnext.disposable" preserve="true" />
import { checkLimit, nameFrom, wrongType, type NameOptions } from '../core/check.js';
import { CancelledError, warn } from '../core/errors.js';
import { observer, type KeptFailure } from '../core/observer.js';
import { attempt, noop } from '../core/promises.js';
import { beginWait, linkSignal, type WaitOptions } from '../core/waiting/cancellation.js';
import { Fifo } from '../core/waiting/line.js';
import { SharedResult } from '../core/waiting/shared-result.js';
import { TimeSlice } from '../core/waiting/time-slice.js';
import { SourceReader } from '../mapping/source-reader.js';
import type { Source } from '../mapping/types.js';
import type { LimitOptions } from '../primitives/limit-options.js';
import { Queue } from '../queues/items/queue.js';
import { Job } from '../queues/processing/engine/job.js';
import { QueueEngine } from '../queues/processing/engine/queue-engine.js';
import { toSettings, type Processor } from '../queues/processing/queue-options.js';
import { reducers, type Reducer, type Sum } from './reducers.js';

export interface TaskMapOptions extends NameOptions, LimitOptions {
  /** How many tasks may run at once. By default there is no bound. */
  concurrency?: number | undefined;
}

/** Await it for an array, or loop over it with `for await`. */
export interface Results<T> extends PromiseLike<T[]>, AsyncIterable<T> {}

interface Entry<Key, Value> {
  readonly key: Key;
  readonly job: Job;
  readonly callers: SharedResult<Value>;
  ending?: { ok: boolean; outcome: unknown };
  /** Set if it failed while debugging was on, and nobody awaited it. */
  failure?: KeptFailure | undefined;
}

/** One task for each key, whose outcome is kept until `delete`. Keys are compared as in a `Map`. */
export class TaskMap<Key, Value> implements AsyncIterable<[Key, Value]>, AsyncDisposable {
  readonly #engine: QueueEngine;
  readonly #entries = new Map<Key, Entry<Key, Value>>();
  /** In the order in which they finished. */
  readonly #finished = new Set<Entry<Key, Value>>();
  /** One for each loop over this map. `undefined` says that a source has ended. */
  readonly #inboxes = new Set<Queue<Entry<Key, Value> | undefined>>();
  /** The async sources that are being read. */
  readonly #sources = new Set<SourceReader>();
  #sourceFailure: { error: unknown; kept: KeptFailure | undefined } | undefined;

  constructor(fn: Processor<Key, Value>, options: TaskMapOptions = {}) {
    nameFrom(options, ['concurrency', 'rate', 'semaphore']);
    const { concurrency = Infinity, ...rest } = options;
    const workers = checkLimit('concurrency', concurrency, 1);
    this.#engine = new QueueEngine(
      'TaskMap',
      toSettings(fn, { ...rest, workers }),
      () => new Fifo(),
    );
  }

  /** The name that was given, for errors and the debug log. */
  get name(): string | undefined {
    return this.#engine.subject.name;
  }

  /** Keys that have a task, ended or not. */
  get size(): number {
    return this.#entries.size;
  }

  /** Whether the key has a task. It starts none. */
  has(key: Key): boolean {
    return this.#entries.has(key);
  }

  /** The result for `key`, whose task starts if it has none. Giving up leaves the task running. */
  get(key: Key, options?: WaitOptions): Promise<Value> {
    return attempt(() => {
      beginWait(options, this.#engine.subject);
      const entry = this.#entries.get(key) ?? this.#start(key);
      return entry.ending === undefined ? entry.callers.join(options) : valueOf(entry);
    });
  }

  /**
   * Starts a task for each key that has none. An async source is read in the background, as fast as tasks
   * can start. Loops and totals wait for its end, and fail if it does.
   */
  add(keys: Source<Key>): this {
    if (!(Symbol.iterator in Object(keys)) && Symbol.asyncIterator in Object(keys)) {
      this.#engine.intake.checkOpen();
      void this.#read(new SourceReader(keys));
      return this;
    }
    if (typeof keys === 'string' || !(Symbol.iterator in Object(keys))) {
      throw wrongType('keys', 'an iterable of keys, such as an array', keys);
    }
    for (const key of keys as Iterable<Key>) if (!this.#entries.has(key)) this.#start(key);
    return this;
  }

  /** The keys so far, in the order in which they were added. */
  keys(): Key[] {
    return [...this.#entries.keys()];
  }

  /** The results. Await it for all of them in the order of their keys, or loop over it as tasks finish. */
  values(options?: WaitOptions): Results<Value> {
    return this.#results(([, value]) => value, options);
  }

  /** Like `values`, with each result as `[key, value]`. */
  entries(options?: WaitOptions): Results<[Key, Value]> {
    return this.#results((entry) => entry, options);
  }

  /** Forgets `key`, and cancels its task if that has not ended. */
  delete(key: Key): boolean {
    const entry = this.#entries.get(key);
    if (entry === undefined) return false;
    const { subject } = this.#engine;
    this.#entries.delete(key);
    this.#finished.delete(entry);
    entry.failure?.abandon();
    if (entry.ending === undefined) {
      this.#engine.cancel(
        entry.job,
        new CancelledError(`a key was deleted from ${subject}`, subject),
      );
    }
    return true;
  }

  /** Cancels the tasks that have not ended, starts no more, and waits until their functions settle. */
  async close(options?: WaitOptions): Promise<void> {
    beginWait(options, this.#engine.subject);
    this.#engine.drop(this.#engine.intake.close(), true);
    for (const reader of this.#sources) this.#leave(reader);
    await this.#engine.join(options);
    for (const { failure } of this.#finished) failure?.abandon();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Yields entries as they finish, until no task is left. A failed task ends the loop. */
  [Symbol.asyncIterator](): AsyncIterableIterator<[Key, Value]> {
    return this.#follow(undefined);
  }

  /** All results, in the order in which their keys were added. */
  async toMap(options?: WaitOptions): Promise<Map<Key, Value>> {
    await this.#reduce({ add: () => false, result: noop }, options);
    const ended = [...this.#entries.values()].filter((entry) => entry.ending !== undefined);
    return new Map(ended.map((entry) => [entry.key, valueOf(entry)]));
  }

  /** Whether every result is truthy. It answers at the first that is not. */
  all(options?: WaitOptions): Promise<boolean> {
    return this.#reduce(reducers.all(), options);
  }

  /** Whether any result is truthy. It answers at the first that is. */
  any(options?: WaitOptions): Promise<boolean> {
    return this.#reduce(reducers.any(), options);
  }

  /** Waits for every task, and gives the smallest value. */
  min(options?: WaitOptions): Promise<Value> {
    return this.#reduce(reducers.min(), options);
  }

  /** Waits for every task, and gives the largest value. */
  max(options?: WaitOptions): Promise<Value> {
    return this.#reduce(reducers.max(), options);
  }

  /** Waits for every task, and adds the values. The sum of none is the number 0. */
  sum(options?: WaitOptions): Promise<Sum<Value>> {
    return this.#reduce(reducers.sum(), options);
  }

  async #reduce<Result>(reducer: Reducer, options: WaitOptions | undefined): Promise<Result> {
    for await (const [, value] of this.#follow(options)) if (reducer.add(value)) break;
    return reducer.result() as Result;
  }

  async *#follow(options: WaitOptions | undefined): AsyncGenerator<[Key, Value]> {
    beginWait(options, this.#engine.subject);
    const { signal, stop } = linkSignal(options, this.#engine.subject);
    const inbox = new Queue<Entry<Key, Value> | undefined>({ name: this.name });
    for (const entry of this.#finished) inbox.tryPut(entry);
    this.#inboxes.add(inbox);
    try {
      while (inbox.size > 0 || this.#finished.size < this.#entries.size || this.#sources.size > 0) {
        const entry = await inbox.get({ signal });
        if (entry && this.#entries.get(entry.key) === entry) yield [entry.key, valueOf(entry)];
      }
      this.#sourceFailure?.kept?.read();
      if (this.#sourceFailure) throw this.#sourceFailure.error;
    } finally {
      this.#inboxes.delete(inbox);
      stop();
    }
  }

  #results<T>(pick: (entry: [Key, Value]) => T, options: WaitOptions | undefined): Results<T> {
    const follow = (): AsyncGenerator<[Key, Value]> => this.#follow(options);
    return {
      // oxlint-disable-next-line no-thenable -- awaiting it is the point
      then: (fulfilled, rejected) =>
        this.toMap(options)
          .then((map) => Array.from(map, pick))
          .then(fulfilled, rejected),
      async *[Symbol.asyncIterator]() {
        for await (const entry of follow()) yield pick(entry);
      },
    };
  }

  async #read(reader: SourceReader): Promise<void> {
    const [engine, slice] = [this.#engine, new TimeSlice()];
    this.#sources.add(reader);
    try {
      while (this.#sources.has(reader)) {
        const pulled = await reader.next();
        reader.took(pulled);
        if (pulled.done || !this.#sources.has(reader)) return pulled.giveBack?.();
        if (!this.#entries.has(pulled.value as Key)) this.#start(pulled.value as Key);
        await (engine.until(() => engine.size === 0, { expected: true }) ?? slice.step());
      }
    } catch (error) {
      reader.ended();
      this.#sourceFailure ??= { error, kept: observer?.failed(engine.subject, error) };
    } finally {
      this.#leave(reader);
    }
  }

  #leave(reader: SourceReader): void {
    this.#sources.delete(reader);
    reader
      .close()
      .catch((error: unknown) =>
        warn(`a source of ${this.#engine.subject} failed to close`, error),
      );
    for (const inbox of this.#inboxes) inbox.tryPut(undefined);
  }

  #start(key: Key): Entry<Key, Value> {
    this.#engine.intake.checkOpen();
    const job = new Job(key);
    const entry: Entry<Key, Value> = {
      key,
      job,
      callers: new SharedResult(this.#engine.subject, noop),
    };
    job.resolve = (value): void => this.#end(entry, true, value);
    job.reject = (reason): void => this.#end(entry, false, reason);
    if (entry.callers.work) job.more.work = entry.callers.work;
    this.#entries.set(key, entry);
    this.#engine.submit(job);
    return entry;
  }

  #end(entry: Entry<Key, Value>, ok: boolean, outcome: unknown): void {
    const { subject, dropReasons } = this.#engine;
    const isKept = this.#entries.get(entry.key) === entry;
    entry.ending = { ok, outcome };
    if (!ok && isKept && entry.callers.waiting === 0 && !dropReasons.has(outcome as object)) {
      entry.failure = observer?.failed(subject, outcome);
    }
    if (ok) entry.callers.resolve(outcome as Value);
    else entry.callers.reject(outcome);
    if (isKept) this.#finished.add(entry);
    // Also a deleted entry, which a loop skips: it may have been the last that the loop awaited.
    for (const inbox of this.#inboxes) inbox.tryPut(entry);
  }
}

function valueOf<Value>({ ending, failure }: Entry<unknown, Value>): Value {
  failure?.read();
  if (!ending!.ok) throw ending!.outcome;
  return ending!.outcome as Value;
}
