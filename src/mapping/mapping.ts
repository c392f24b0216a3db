/**
 * The engine of `map` and `queue.map`: one loop pulls from the source while there is room, and
 * outcomes go either into an array or, for `for await`, into a bounded buffer.
 *
 * The loop is set up where the mapping is made, so the function runs in that async context, but it
 * waits for a consumer: only then is it known whether it must keep pace with a reader.
 */
import { checkFlag, checkFunction, checkKeys } from '../core/check.js';
import { CancelledError } from '../core/errors.js';
import { observer, Subject, type Span } from '../core/observer.js';
import { noop, promiseToWake } from '../core/promises.js';
import {
  beginWait,
  cancelOn,
  throwIfAborted,
  type Cancellation,
} from '../core/waiting/cancellation.js';
import { controllerOf } from '../core/waiting/lazy-signal.js';
import { Fifo, type LineNode } from '../core/waiting/line.js';
import { runLimited, type Grant, type Limits } from '../primitives/limit-options.js';
import { Outcomes, settled, toMapResult } from './map-result.js';
import { checkSource, sizeOf } from './source.js';
import type { MapContext, MapResult, Source, StreamOptions } from './types.js';

export interface MappingSettings {
  name: string | undefined;
  /** How many items may run at once. Asked each time, since a queue's workers can change. */
  concurrency: () => number;
  /** Where to register to hear that `concurrency` has grown. */
  demandListeners?: Set<() => void>;
  limits?: Limits | undefined;
  /** Whether the debug log should report an item that runs long. */
  timed: boolean;
}

type Mapper = (item: unknown, context: MapContext) => unknown;

/** How far a stream may run ahead of its reader when the concurrency has no bound. */
const UNBOUNDED_LEAD = 1024;

class Context implements MapContext {
  readonly index: number;

  constructor(index: number) {
    this.index = index;
  }

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }
}

class Running implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  span: Span | undefined = undefined;
  onEnd: () => void = noop;

  constructor(readonly context: Context) {}
}

class Mapping {
  /** Lets the loop look again whether there is room. */
  wake: (value: unknown) => void = noop;
  readonly #fn: Mapper;
  readonly #options: StreamOptions;
  readonly #settings: MappingSettings;
  readonly #outcomes: Outcomes;
  readonly #subject: Subject;
  readonly #running = new Fifo<Running>();
  readonly #stopper: AbortController | undefined;
  #cancellation: Cancellation | undefined;
  #started = 0;
  #done = 0;
  #total: number | undefined;
  #isStopped = false;
  #isPulling = false;
  /** Set while the source is open. */
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;

  constructor(
    source: Source<unknown>,
    fn: Mapper,
    options: StreamOptions,
    settings: MappingSettings,
    outcomes: Outcomes,
  ) {
    this.#fn = fn;
    this.#options = options;
    this.#settings = settings;
    this.#outcomes = outcomes;
    this.#total = sizeOf(source);
    this.#stopper = settings.limits && new AbortController();
    const describe = (): Record<string, number> => ({ started: this.#started, done: this.#done });
    this.#subject = new Subject('map', settings.name, describe, {
      timed: settings.timed,
      transient: true,
    });
    this.#drive(source).catch((error: unknown) => {
      this.#iterator = undefined;
      this.#stop(error);
    });
    outcomes.onDemand = this.#nudge;
    outcomes.onBreak = async (): Promise<void> => {
      const closed = this.#halt(
        new CancelledError(`the reader of ${this.#subject} stopped`, this.#subject),
      );
      // A generator that is waiting for its next item does not close until that comes.
      if (!this.#isPulling) await closed;
    };
  }

  async #drive(source: Source<unknown>): Promise<void> {
    await promiseToWake(this);
    throwIfAborted(this.#options);
    if (this.#isStopped) return;
    this.#cancellation = cancelOn(
      { cancel: (reason) => this.#stop(reason) },
      this.#options,
      this.#subject,
    );
    const isAsync = Symbol.asyncIterator in Object(source);
    const iterator = isAsync
      ? (source as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (source as Iterable<unknown>)[Symbol.iterator]();
    this.#iterator = iterator;
    this.#settings.demandListeners?.add(this.#nudge);
    for (;;) {
      // A long run of starts would keep an early failure from being heard.
      if (this.#running.size > 0 && this.#started % UNBOUNDED_LEAD === 0) await Promise.resolve();
      while (!this.#isStopped && !this.#hasRoom()) await promiseToWake(this);
      if (this.#isStopped) return;
      this.#isPulling = true;
      const step = (isAsync ? await iterator.next() : iterator.next()) as IteratorResult<unknown>;
      this.#isPulling = false;
      if (step.done) break;
      if (this.#isStopped) return;
      if (this.#settings.limits === undefined) this.#start(step.value);
      else await this.#startLimited(this.#settings.limits, step.value);
    }
    this.#iterator = undefined;
    this.#settings.demandListeners?.delete(this.#nudge);
    if (this.#total === undefined && this.#done > 0)
      this.#options.onProgress?.({ done: this.#done, total: this.#started });
    this.#total = this.#started;
    while (this.#running.size > 0 && !this.#isStopped) await promiseToWake(this);
    this.#cancellation?.stop();
    this.#outcomes.end();
  }

  #hasRoom(): boolean {
    const concurrency = this.#settings.concurrency();
    if (this.#running.size >= concurrency) return false;
    const lead = concurrency === Infinity ? UNBOUNDED_LEAD : 2 * concurrency;
    return this.#started - this.#outcomes.taken < lead;
  }

  readonly #nudge = (): void => {
    const { wake } = this;
    this.wake = noop;
    wake(undefined);
  };

  /** Resolves when the item has started, so the source is not pulled while one waits its turn. */
  #startLimited(limits: Limits, item: unknown): Promise<void> {
    return new Promise((started) => {
      const start = (grant?: Grant): Promise<void> =>
        new Promise((release) => {
          const running = this.#start(item);
          const abort = (reason: unknown): void => controllerOf(running.context).abort(reason);
          const lease = cancelOn({ cancel: abort }, { signal: grant?.signal }, this.#subject);
          running.onEnd = (): void => {
            lease?.stop();
            release();
          };
          started();
        });
      runLimited(limits, start, this.#stopper!.signal).catch((error: unknown) => {
        this.#stop(error);
        started();
      });
    });
  }

  #start(item: unknown): Running {
    const running = new Running(new Context(this.#started++));
    this.#running.push(running);
    const fn = this.#fn;
    let outcome: Promise<unknown>;
    try {
      running.span = observer?.hold(this.#subject);
      const { span, context } = running;
      outcome = Promise.resolve(
        span === undefined ? fn(item, context) : span.run(fn.bind(undefined, item, context)),
      );
    } catch (error) {
      outcome = Promise.reject(error);
      // At once, or the loop would start more items before it heard of this failure.
      if (!this.#options.settle) this.#stop(error);
    }
    outcome.then(
      (value) => this.#finish(running, true, value),
      (error: unknown) => this.#finish(running, false, error),
    );
    return running;
  }

  #finish(running: Running, ok: boolean, outcome: unknown): void {
    this.#running.remove(running);
    running.span?.end();
    running.onEnd();
    if (this.#isStopped) return;
    const { settle, onProgress } = this.#options;
    if (!ok && !settle) return this.#stop(outcome);
    this.#outcomes.add(running.context.index, settle ? settled(ok, outcome) : outcome);
    this.#done++;
    try {
      onProgress?.({ done: this.#done, total: this.#total });
    } catch (error) {
      this.#stop(error);
    }
    this.#nudge();
  }

  /** An error in closing the source goes to the reader that asked for it, or else is unhandled. */
  async #closeSource(): Promise<void> {
    const iterator = this.#iterator;
    this.#iterator = undefined;
    // A sync source cannot be closed from inside its own `next`.
    if (this.#isPulling) await Promise.resolve();
    await iterator?.return?.();
  }

  #stop(reason: unknown): void {
    void this.#halt(reason);
  }

  async #halt(reason: unknown): Promise<void> {
    if (this.#isStopped) return;
    this.#isStopped = true;
    this.#settings.demandListeners?.delete(this.#nudge);
    this.#cancellation?.stop();
    this.#outcomes.fail(reason);
    this.#stopper?.abort(reason);
    for (const { context } of this.#running) controllerOf(context).abort(reason);
    this.#nudge();
    await this.#closeSource();
  }
}

/** Bad arguments, also those that `getSettings` finds, reach the consumer as a rejection. */
export function startMapping<Item, Result>(
  source: Source<Item>,
  fn: (item: Item, context: MapContext) => unknown,
  options: StreamOptions = {},
  extraKeys: string[],
  getSettings: () => MappingSettings,
): MapResult<Result> {
  const outcomes = new Outcomes(options?.ordered !== false);
  try {
    checkSource(source);
    checkFunction('fn', fn);
    checkKeys(options, ['ordered', 'settle', 'onProgress', 'signal', 'timeout', ...extraKeys]);
    checkFlag('ordered', options.ordered ?? true);
    checkFlag('settle', options.settle ?? false);
    checkFunction('onProgress', options.onProgress ?? noop);
    beginWait(options);
    void new Mapping(source, fn as Mapper, { ...options }, getSettings(), outcomes);
  } catch (error) {
    outcomes.fail(error);
  }
  return toMapResult(outcomes) as MapResult<Result>;
}
