/// <reference lib="esnext.disposable" preserve="true" />
import { nameFrom, wrongType, type NameOptions } from '../core/check.js';
import { CancelledError } from '../core/errors.js';
import { observer, type KeptFailure } from '../core/observer.js';
import { noop } from '../core/promises.js';
import { beginWait, type WaitOptions } from '../core/waiting/wait-options.js';
import { CancelScope } from '../core/waiting/cancel-scope.js';
import { Fifo } from '../core/waiting/line.js';
import { SharedResult } from '../core/waiting/shared-result.js';
import { pacedAttempt, TimeSlice } from '../core/waiting/time-slice.js';
import { isAsyncSource, SourceReader } from '../mapping/source-reader.js';
import { concurrencyIn } from '../mapping/start-mapping.js';
import type { Source } from '../mapping/types.js';
import type { LimitOptions } from '../primitives/limit-options.js';
import { ItemQueue } from '../queues/items/item-queue.js';
import { Queue } from '../queues/items/queue.js';
import { Job } from '../queues/processing/engine/job.js';
import { QueueEngine } from '../queues/processing/engine/queue-engine.js';
import { toSettings, type Processor } from '../queues/processing/queue-options.js';
import type { RetryOptions } from '../queues/retry-policy.js';
import { reducers, type Reducer, type Sum } from './reducers.js';

/** How many tasks of a `TaskMap` run at once, and their limits, timeout and retries. */
export interface TaskMapOptions extends NameOptions, LimitOptions {
  /** How many tasks may run at once. By default there is no bound. */
  concurrency?: number | undefined;
  /** Milliseconds that one attempt may take. */
  jobTimeout?: number | undefined;
  /** The number of attempts, counting the first, or a policy. Only the last attempt's failure is kept. */
  retry?: number | RetryOptions | undefined;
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
  readonly #sources = new Map<SourceReader, Source<Key>>();
  #closing: Promise<unknown> | undefined;
  /** Set if a source has thrown, or `close` has cut one short. */
  #sourceFailure: { error: unknown; kept: KeptFailure | undefined } | undefined;

  constructor(fn: Processor<Key, Value>, options: TaskMapOptions = {}) {
    nameFrom(options, ['concurrency', 'rate', 'semaphore', 'retry', 'jobTimeout']);
    const [{ concurrency: _, ...rest }, workers] = [options, concurrencyIn(options)];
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
    return pacedAttempt(() => {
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
    if (isAsyncSource(keys)) {
      this.#engine.intake.checkOpen();
      void this.#read(keys, new SourceReader(keys, this.#engine.subject));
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

  /** Cancels the tasks that have not ended, closes the sources, and waits until the functions settle. */
  async close(options?: WaitOptions): Promise<void> {
    const engine = this.#engine;
    beginWait(options, engine.subject);
    const error = engine.intake.close();
    engine.drop(error, true);
    // A queue that is closed and empty has ended, though its reader may have yet to hear of it.
    const cut = [...this.#sources].filter(
      ([, keys]) => !(keys instanceof ItemQueue && keys.isSpent),
    );
    if (cut.length > 0) this.#sourceFailure ??= { error, kept: undefined };
    this.#closing ??= Promise.all(cut.map(([reader]) => this.#leave(reader)));
    const scope = new CancelScope(options, engine.subject);
    await scope.race(() => Promise.all([engine.join({ signal: scope.signal }), this.#closing]));
    for (const { failure } of this.#finished) failure?.abandon();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Yields entries as they finish, until no task is left. A failed task ends the loop. */
  [Symbol.asyncIterator](): AsyncIterableIterator<[Key, Value]> {
    return this.entries()[Symbol.asyncIterator]() as AsyncIterableIterator<[Key, Value]>;
  }

  /** All results, in the order in which their keys were added. */
  async toMap(options?: WaitOptions): Promise<Map<Key, Value>> {
    for await (const entry of this.#follow(options)) valueOf(entry);
    const ended = [...this.#entries.values()].filter((entry) => entry.ending !== undefined);
    return new Map(ended.map((entry) => [entry.key, valueOf(entry)]));
  }

  /** Whether every result is truthy. It answers at the first that is not, though other tasks fail. */
  all(options?: WaitOptions): Promise<boolean> {
    return this.#verdict(reducers.all(), options);
  }

  /** Whether any result is truthy. It answers at the first that is, though other tasks fail. */
  any(options?: WaitOptions): Promise<boolean> {
    return this.#verdict(reducers.any(), options);
  }

  /** Waits for every task, and gives the smallest value. */
  min(options?: WaitOptions): Promise<Value> {
    return this.#total(reducers.min(), options);
  }

  /** Waits for every task, and gives the largest value. */
  max(options?: WaitOptions): Promise<Value> {
    return this.#total(reducers.max(), options);
  }

  /** Waits for every task, and adds the values. The sum of none is the number 0. */
  sum(options?: WaitOptions): Promise<Sum<Value>> {
    return this.#total(reducers.sum(), options);
  }

  /** In the order of the keys, since rounding and ties depend on the order. */
  async #total<Result>(reducer: Reducer, options: WaitOptions | undefined): Promise<Result> {
    for (const value of (await this.toMap(options)).values()) reducer.add(value);
    return reducer.result() as Result;
  }

  /**
   * A failure counts only once no task is left that could decide. Otherwise the outcome would depend on which task
   * ends first.
   */
  async #verdict(reducer: Reducer, options: WaitOptions | undefined): Promise<boolean> {
    for await (const { ending } of this.#follow(options))
      if (ending!.ok && reducer.add(ending!.outcome)) return reducer.result() as boolean;
    for (const entry of this.#entries.values()) if (entry.ending !== undefined) valueOf(entry);
    return reducer.result() as boolean;
  }

  /** Yields the entries as they end, well or badly. */
  async *#follow(options: WaitOptions | undefined): AsyncGenerator<Entry<Key, Value>> {
    beginWait(options, this.#engine.subject);
    const scope = new CancelScope(options, this.#engine.subject).watch();
    const inbox = new Queue<Entry<Key, Value> | undefined>({ name: this.name });
    for (const entry of this.#finished) inbox.tryPut(entry);
    this.#inboxes.add(inbox);
    try {
      while (inbox.size > 0 || this.#finished.size < this.#entries.size || this.#sources.size > 0) {
        const entry = await inbox.get({ signal: scope.signal });
        if (entry && this.#entries.get(entry.key) === entry) yield entry;
      }
      this.#sourceFailure?.kept?.read();
      if (this.#sourceFailure) throw this.#sourceFailure.error;
    } catch (error) {
      await new Promise((resolve, reject) => scope.reject({ resolve, reject }, error));
    } finally {
      this.#inboxes.delete(inbox);
      scope.unwatch();
    }
  }

  #results<T>(pick: (entry: [Key, Value]) => T, options: WaitOptions | undefined): Results<T> {
    const follow = (): AsyncGenerator<Entry<Key, Value>> => this.#follow(options);
    return {
      // oxlint-disable-next-line no-thenable -- awaiting it is the point
      then: (fulfilled, rejected) =>
        this.toMap(options)
          .then((map) => Array.from(map, pick))
          .then(fulfilled, rejected),
      async *[Symbol.asyncIterator]() {
        for await (const entry of follow()) yield pick([entry.key, valueOf(entry)]);
      },
    };
  }

  async #read(keys: Source<Key>, reader: SourceReader): Promise<void> {
    const [engine, slice] = [this.#engine, new TimeSlice()];
    this.#sources.set(reader, keys);
    try {
      while (this.#sources.has(reader)) {
        const pulled = await reader.next();
        if (pulled.done) return;
        if (engine.intake.isClosed) {
          this.#sourceFailure ??= { error: engine.intake.closedError(), kept: undefined };
          return pulled.giveBack?.();
        }
        if (!this.#entries.has(pulled.value as Key)) this.#start(pulled.value as Key);
        await (engine.until(() => engine.inLine === 0, { expected: true }) ?? slice.step());
      }
    } catch (error) {
      this.#sourceFailure ??= { error, kept: observer?.keepFailure(engine.subject, error) };
    } finally {
      void this.#leave(reader);
    }
  }

  #leave(reader: SourceReader): Promise<void> {
    this.#sources.delete(reader);
    for (const inbox of this.#inboxes) inbox.tryPut(undefined);
    return reader.closeAfter(undefined);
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
      entry.failure = observer?.keepFailure(subject, outcome);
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
