/**
 * The engine of `map` and `queue.map`: one loop pulls from the source while there is room, and
 * outcomes go either into an array or, for `for await`, into a bounded buffer.
 *
 * The loop is set up where the mapping is made, so the function runs in that async context, but it
 * waits for a consumer: only then is it known whether it must keep pace with a reader.
 */
import { now } from '../core/clock.js';
import { CancelledError, warn } from '../core/errors.js';
import { observer, Subject, type Span } from '../core/observer.js';
import { isThenable, noop, promiseToWake } from '../core/promises.js';
import { markAsContext } from '../core/waiting/call-context.js';
import {
  cancelOn,
  throwIfAborted,
  timedOut,
  type Cancellation,
} from '../core/waiting/cancellation.js';
import { controllerOf } from '../core/waiting/lazy-signal.js';
import { Fifo, type LineNode } from '../core/waiting/line.js';
import { TimeSlice } from '../core/waiting/time-slice.js';
import { noteLimits, runLimited, type Grant, type Limits } from '../primitives/limit-options.js';
import { neverStarted } from './loans.js';
import { Outcomes, settled } from './map-result.js';
import { SourceReader, type Pulled } from './source-reader.js';
import { sizeOf } from './source.js';
import type { MapContext, Source, StreamOptions } from './types.js';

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

export type Mapper = (item: unknown, context: MapContext) => unknown;

/** How far a stream may run ahead of its reader when the concurrency has no bound. */
const UNBOUNDED_LEAD = 1024;
/** How late a timer may be. */
const LATE_MS = 10;

class Context implements MapContext {
  readonly index: number;

  constructor(index: number) {
    this.index = index;
  }

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }
}
markAsContext(Context.prototype);

class Running implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  span: Span | undefined = undefined;
  onEnd: () => void = noop;

  constructor(
    readonly context: Context,
    readonly pulled: Pulled,
  ) {}
}

export class Mapping {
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
  /** How many promises of `onProgress` are pending. Each keeps its item's place. */
  #reporting = 0;
  #reader: SourceReader | undefined;
  #onDrained: () => void = noop;
  /** The item that waits for the limits. */
  #waiting: Pulled | undefined;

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
    outcomes.expected = this.#total ?? 0;
    this.#stopper = settings.limits && new AbortController();
    if (options.expected && this.#stopper) observer?.expect(this.#stopper.signal);
    const describe = (): Record<string, number> => ({
      started: this.#started,
      done: this.#done,
      holding: this.#running.size,
      waiting: this.#waiting ? 1 : 0,
    });
    this.#subject = new Subject('map', settings.name, describe, {
      timed: settings.timed,
      fn: settings.timed && fn,
      transient: true,
    });
    noteLimits(this.#subject, settings.limits);
    this.#drive(source).catch((error: unknown) => {
      this.#reader?.ended();
      this.#stop(error);
    });
    outcomes.onDemand = this.#nudge;
    outcomes.onBreak = (): Promise<void> =>
      this.#halt(new CancelledError(`the reader of ${this.#subject} stopped`, this.#subject), true);
  }

  async #drive(source: Source<unknown>): Promise<void> {
    await promiseToWake(this);
    throwIfAborted(this.#options);
    if (this.#isStopped) return;
    const cancel = (reason: unknown): void => {
      this.#outcomes.discard();
      this.#stop(reason);
    };
    this.#cancellation = cancelOn({ cancel }, this.#options, this.#subject);
    const reader = (this.#reader = new SourceReader(source, this.#options.readAhead));
    const { limits, demandListeners } = this.#settings;
    const { timeout = Infinity } = this.#options;
    const deadline = now() + timeout;
    const slice = new TimeSlice();
    demandListeners?.add(this.#nudge);
    for (;;) {
      // A long run of starts would keep an early failure from being heard.
      if (this.#running.size > 0 && this.#started % UNBOUNDED_LEAD === 0) await Promise.resolve();
      while (!this.#isStopped && !this.#hasRoom()) await promiseToWake(this);
      const turn = slice.step();
      if (turn !== undefined) await turn;
      // A few slow items may pass the deadline before its timer gets a turn.
      if (timeout !== Infinity && this.#done > 0 && now() > deadline + LATE_MS)
        cancel(timedOut(this.#subject, timeout));
      if (this.#isStopped) return;
      const pulled = (reader.isAsync ? await reader.next() : reader.next()) as Pulled;
      reader.took(pulled);
      if (this.#isStopped) return;
      if (pulled.done) break;
      if (limits === undefined) this.#start(pulled);
      else await this.#startLimited(limits, pulled);
    }
    demandListeners?.delete(this.#nudge);
    const isTotalNew = this.#total === undefined && this.#done > 0;
    this.#total = this.#started;
    if (isTotalNew) this.#report();
    while (this.#running.size + this.#reporting > 0 && !this.#isStopped) await promiseToWake(this);
    if (this.#isStopped) return;
    this.#cancellation?.stop();
    this.#outcomes.end();
  }

  #hasRoom(): boolean {
    const concurrency = this.#settings.concurrency();
    if (this.#running.size + this.#reporting >= concurrency) return false;
    const lead = concurrency === Infinity ? UNBOUNDED_LEAD : 2 * concurrency;
    return this.#started - this.#outcomes.taken < lead;
  }

  readonly #nudge = (): void => {
    const { wake } = this;
    this.wake = noop;
    wake(undefined);
  };

  /** Resolves when the item has started, so the source is not pulled while one waits its turn. */
  #startLimited(limits: Limits, pulled: Pulled): Promise<void> {
    this.#waiting = pulled;
    return new Promise((started) => {
      const start = (grant?: Grant): Promise<void> =>
        new Promise((release) => {
          this.#waiting = undefined;
          const running = this.#start(pulled);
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

  #start(pulled: Pulled): Running {
    const item: unknown = pulled.value;
    const running = new Running(new Context(this.#started++), pulled);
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
    const { settle, onProgress } = this.#options;
    this.#running.remove(running);
    running.span?.end();
    running.onEnd();
    if (this.#isStopped) return void (this.#running.size === 0 && this.#onDrained());
    if (!ok && !settle) return this.#stop(outcome, running);
    this.#outcomes.add(running.context.index, settle ? settled(ok, outcome) : outcome);
    this.#done++;
    if (onProgress !== undefined) this.#report();
    this.#nudge();
  }

  #report(): void {
    const { onProgress } = this.#options;
    let reported: unknown;
    try {
      reported = onProgress?.({ done: this.#done, total: this.#total });
    } catch (error) {
      return this.#stop(error);
    }
    if (!isThenable(reported)) return;
    this.#reporting++;
    Promise.resolve(reported).then(
      () => {
        this.#reporting--;
        this.#nudge();
      },
      (error: unknown) => this.#stop(error),
    );
  }

  /** `failed` is the item whose error `reason` is. */
  #stop(reason: unknown, failed?: Running): void {
    void this.#halt(reason, false, failed);
  }

  /** An error in closing the source goes to a reader that breaks. Otherwise `reason` goes first. */
  async #halt(reason: unknown, isBreak: boolean, failed?: Running): Promise<void> {
    if (this.#isStopped) return;
    this.#isStopped = true;
    const reader = this.#reader;
    this.#settings.demandListeners?.delete(this.#nudge);
    this.#cancellation?.stop();
    const { drain } = this.#options;
    if (!reader?.lends && !(drain && reader)) this.#outcomes.fail(reason);
    this.#stopper?.abort(reason);
    for (const { context } of this.#running) controllerOf(context).abort(reason);
    this.#nudge();
    if (reader === undefined) return;
    // A generator that is waiting for its next item does not close until that comes.
    const awaitsClose = isBreak && !reader.isBusy;
    const closed = reader.close().catch((error: unknown) => {
      if (awaitsClose) throw error;
      if (error !== reason) warn(`the source of ${this.#subject} failed to close`, error);
    });
    closed.catch(noop);
    if (reader.lends) await reader.giveBack(this.#unstarted(failed));
    // An item that threw at once is still among those that run.
    if (drain && this.#running.size > 0)
      await new Promise<void>((resolve) => (this.#onDrained = resolve));
    this.#outcomes.fail(reason);
    if (awaitsClose) await closed;
  }

  #unstarted(failed: Running | undefined): Pulled[] {
    const pulled = [...this.#running, ...(failed ? [failed] : [])]
      .filter(({ context }) => neverStarted(context))
      .toSorted((a, b) => a.context.index - b.context.index)
      .map((running) => running.pulled);
    return this.#waiting === undefined ? pulled : [...pulled, this.#waiting];
  }
}
