/**
 * The engine of `map`, `queue.map` and an async `f.map`: one loop pulls from the source while there is room,
 * and outcomes go either into an array or, for `for await`, into a bounded buffer.
 *
 * The loop is set up where the mapping is made, so the function runs in that async context, but it
 * waits for a consumer: only then is it known whether it must keep pace with a reader.
 *
 * However it is stopped, it goes through `#windDown` once, and a later `break` waits for that too.
 */
import { CancelledError } from '../core/errors.js';
import { observer, Subject } from '../core/observer.js';
import { attempt, isThenable, noop, promiseToWake } from '../core/promises.js';
import { CancelScope, timeLeft } from '../core/waiting/cancel-scope.js';
import { Fifo } from '../core/waiting/line.js';
import { anyLoop, TimeSlice } from '../core/waiting/time-slice.js';
import { Work } from '../core/waiting/work.js';
import { noteLimits, runLimited, type Grant, type Limits } from '../primitives/limit-options.js';
import { Outcomes, settled } from './map-result.js';
import { Context, Running } from './running-item.js';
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
  /** The function hands its item and signal to a queue or a dual function, which counts what then runs. */
  handsOn?: boolean;
}

export type Mapper = (item: unknown, context: MapContext) => unknown;

/** How far a stream may run ahead of its reader when the concurrency has no bound. */
export const UNBOUNDED_LEAD = 1024;
/** How late a timer may be. */
const LATE_MS = 10;

export class Mapping {
  /** Lets the loop look again whether there is room. */
  wake: (value: unknown) => void = noop;
  readonly #fn: Mapper;
  readonly #options: StreamOptions;
  readonly #settings: MappingSettings;
  readonly #outcomes: Outcomes;
  readonly #subject: Subject;
  readonly #running = new Fifo<Running>();
  /** What `drain` waits for: the items, the promises of `onProgress`, and the functions that items have handed on. */
  readonly #work = new Work();
  /** Made when a consumer comes, which is when the timeout begins. */
  #scope: CancelScope | undefined;
  #reader: SourceReader | undefined;
  #started = 0;
  #done = 0;
  #total: number | undefined;
  /** How many promises of `onProgress` are pending. Each keeps its item's place. */
  #reporting = 0;
  /** The item that waits for the limits. */
  #waiting: Pulled | undefined;
  #isStopped = false;
  #woundDown: Promise<void> | undefined;

  constructor(
    source: Source<unknown> | SourceReader,
    fn: Mapper,
    options: StreamOptions,
    settings: MappingSettings,
    outcomes: Outcomes,
  ) {
    this.#fn = fn;
    this.#options = options;
    this.#settings = settings;
    this.#work.isDrained = options.drain === true;
    this.#outcomes = outcomes;
    this.#reader = source instanceof SourceReader ? source : undefined;
    this.#total = sizeOf(source);
    outcomes.expected = this.#total ?? 0;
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
    this.#drive(source as Source<unknown>).catch((error: unknown) => this.#stop(error));
    outcomes.onDemand = this.#nudge;
    outcomes.onBreak = (): Promise<void> | undefined => {
      this.#stop(
        new CancelledError(`the reader of ${this.#subject} stopped`, this.#subject),
        undefined,
        true,
      );
      return this.#woundDown;
    };
  }

  async #drive(source: Source<unknown>): Promise<void> {
    await promiseToWake(this);
    if (this.#isStopped) return;
    const { drain, readAhead } = this.#options;
    const scope =
      (this.#outcomes.scope =
      this.#scope =
        new CancelScope(this.#options, this.#subject));
    scope.watch((reason) => {
      if (!this.#isStopped) this.#outcomes.discard();
      this.#stop(reason);
    });
    if (scope.poll()) return;
    const reader = (this.#reader ??= new SourceReader(source, this.#subject, undefined, readAhead));
    const { limits, demandListeners } = this.#settings;
    const slice = new TimeSlice();
    demandListeners?.add(this.#nudge);
    for (let turn = anyLoop.step(); ; turn = slice.step()) {
      if (turn !== undefined) await turn;
      // A long run of starts would keep an early failure from being heard.
      if (this.#running.size > 0 && this.#started % UNBOUNDED_LEAD === 0) await Promise.resolve();
      while (!this.#isStopped && !this.#hasRoom()) await promiseToWake(this);
      // A few slow items may pass the deadline before its timer gets a turn.
      if (this.#done > 0 && timeLeft(scope) < -LATE_MS) scope.expire();
      if (this.#isStopped) return;
      const pulled = (reader.isAsync ? await reader.next() : reader.next()) as Pulled;
      if (this.#isStopped) return pulled.giveBack?.();
      if (pulled.done) break;
      if (limits === undefined) this.#start(pulled, undefined);
      else await this.#startLimited(limits, pulled);
    }
    demandListeners?.delete(this.#nudge);
    const isTotalNew = this.#total === undefined && this.#done > 0;
    this.#total = this.#started;
    if (isTotalNew) this.#report();
    while (this.#running.size + this.#reporting > 0 && !this.#isStopped) await promiseToWake(this);
    // An attempt that has timed out may outlast its item.
    if (drain && !this.#isStopped && this.#work.running > 0) await this.#drained();
    if (this.#isStopped) return;
    scope.unwatch();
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
          const running = this.#start(pulled, grant);
          running.onEnd = (): void => {
            Context.scopeOf(running.context).unwatch();
            release();
          };
          started();
        });
      const turn = { signal: this.#scope!.signal, standsIn: true };
      runLimited(limits, start, turn).catch((error: unknown) => {
        this.#stop(error);
        started();
      });
    });
  }

  /** Most items need no scope until their signal is read. `lease` aborts if a limit may have been lost. */
  #scopeFor(lease: AbortSignal | undefined): CancelScope | undefined {
    if (!this.#settings.handsOn) return lease && new CancelScope({ signal: lease }).watch();
    const { drain, expected } = this.#options;
    const scope = new CancelScope({ signal: lease, expected }).watch();
    if (drain || this.#reader!.lends) scope.work = new Work().countAs(this.#work);
    return scope;
  }

  #start(pulled: Pulled, grant: Grant | undefined): Running {
    const item: unknown = pulled.value;
    const running = new Running(
      new Context(this.#started++, this.#scopeFor(grant?.signal), grant),
      pulled,
    );
    this.#running.push(running);
    this.#work.begin();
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
    this.#work.end();
    if (this.#isStopped) return;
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
    this.#work.begin();
    const end = (): void => {
      this.#reporting--;
      this.#work.end();
      this.#nudge();
    };
    Promise.resolve(reported).then(end, (error: unknown) => (this.#stop(error), end()));
  }

  #drained(): Promise<void> {
    return new Promise((resolve) => (this.#work.onIdle = resolve));
  }

  /** `failed` is the item whose error `reason` is. */
  #stop(reason: unknown, failed?: Running, isBreak = false): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    this.#woundDown = this.#windDown(reason, failed, isBreak);
  }

  /** It rejects only after a `break`, with the error of a source that fails to close. */
  async #windDown(reason: unknown, failed: Running | undefined, isBreak: boolean): Promise<void> {
    const [reader, { drain }] = [this.#reader, this.#options];
    const items = [...this.#running];
    const handedOn = failed === undefined ? items : [...items, failed];
    this.#settings.demandListeners?.delete(this.#nudge);
    if (!drain && !reader?.lends) this.#outcomes.fail(reason);
    this.#scope?.cancel(reason);
    for (const { context } of items) Context.scopeOf(context).cancel(reason);
    this.#nudge();
    const closed = isBreak ? attempt(() => reader?.close()) : reader?.closeAfter(reason);
    const isClosed = closed?.catch(noop);
    if (reader?.lends) {
      // First wait for an item that is still being pulled, which the loop gives back. The earlier items then go in
      // front of it.
      await reader.pull?.catch(noop);
      for (const pulled of this.#unstarted(handedOn).toReversed()) pulled.giveBack!();
    }
    if (drain) await isClosed;
    if (drain && this.#work.running > 0) await this.#drained();
    this.#outcomes.fail(reason);
    if (isBreak) await closed;
  }

  /** In the order in which they were pulled. */
  #unstarted(items: Running[]): Pulled[] {
    const pulled = items
      .filter(({ context }) => Context.scopeOf(context).work?.hasStarted === false)
      .toSorted((a, b) => a.context.index - b.context.index)
      .map((running) => running.pulled);
    return this.#waiting === undefined ? pulled : [...pulled, this.#waiting];
  }
}
