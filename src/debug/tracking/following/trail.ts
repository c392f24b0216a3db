/**
 * Follows which span the running code belongs to, from promise to promise, and notes what each span awaits.
 *
 * `AsyncLocalStorage` cannot do this for `await semaphore.acquire()`: entering a store there would
 * also charge the holder with whatever its caller does next. A promise hook sees exactly which
 * code awaits the permit's promise, and whether any does.
 *
 * V8 makes a promise for each `await` and `then`, with the awaited promise as its parent, and tells when its
 * handler runs. A promise without a parent is a root: that of an async function, or one that is made by hand.
 */
import { builtin } from '../../../core/node.js';
import { stackReader } from '../../stacks/probe.js';
import { framesLater } from '../../stacks/frames.js';
import { Await } from '../awaits.js';
import { holderOf, nearestLive, type SpanRecord } from '../records.js';
import { handOver } from './handover.js';
import { Notes, type PromiseNote } from './notes.js';
import type { Origins } from './origins.js';

/**
 * The latest roots of the running step. A root that is awaited before any older promise is a leaf: it wraps a
 * timer, a request or the like. An async function's root is none, as the function has awaited something by then.
 */
class Roots {
  readonly #promises: object[] = [];
  /** The roots before this index can no longer be leaves. */
  #next = 0;

  add(promise: object): void {
    this.#promises.push(promise);
  }

  has(promise: object): boolean {
    return this.#promises.includes(promise, this.#next);
  }

  /** Notes that `promise` is awaited, and says whether it is a leaf. */
  take(promise: object): boolean {
    this.#next = this.#promises.indexOf(promise, this.#next) + 1;
    if (this.#next === 0) this.clear();
    return this.#next > 0;
  }

  clear(): void {
    while (this.#promises.length > 0) this.#promises.pop();
    this.#next = 0;
  }
}

export class Trail {
  /** The span of the running code. It may have ended. */
  current: SpanRecord | undefined = undefined;
  /** The time of the daemon's last tick, which spares each step a read of the clock. */
  roughNow = 0;
  /** Set while somebody wants to know where holders are suspended. */
  origins: Origins | undefined = undefined;
  readonly #roots = new Roots();
  /**
   * Following a permit out of a function needs a note on every awaited promise. So those notes begin only with the
   * first permit.
   */
  #hasSeenPermit = false;
  #isHandingOver = false;
  #step = 1;
  /** The promise whose handler runs, and whether that handler was given a permit. */
  #running: object | undefined = undefined;
  #isGivenPermit = false;
  /** The promise that this step has last made or settled. Only one of the two is set. */
  #lastChild: object | undefined = undefined;
  #lastSettled: object | undefined = undefined;

  /** Returns what stops it. It throws in a runtime without promise hooks, where only synchronous nesting is seen. */
  follow(): () => void {
    const hooks = {
      init: this.#init,
      before: this.#before,
      settled: this.#settled,
      after: this.#after,
    };
    const stop = builtin('v8').promiseHooks.createHook(hooks);
    return () => (stop(), this.#endStep());
  }

  run<T>(span: SpanRecord, fn: () => T): T {
    const outer = this.current;
    // A queue's job starts inside the permit that it waited for, and must stay inside both.
    if (!outer?.isWithin(span)) this.current = span;
    try {
      const result = fn();
      if (typeof result === 'object' && result !== null) this.#noteResult(span, result);
      return result;
    } finally {
      this.current = outer;
    }
  }

  /** Runs code of the debugger's own, whose promises must not count as a holder's. */
  outside<T>(fn: () => T): T {
    const outer = this.current;
    this.current = undefined;
    try {
      return fn();
    } finally {
      this.current = outer;
    }
  }

  handOut(promise: object, span: SpanRecord): void {
    Notes.of(promise).source ??= span;
    this.#hasSeenPermit ||= span.coversAwaiter;
  }

  /** A wait for a primitive begins. The promises that lead up to it are no leaves. */
  noteWait(): void {
    this.#roots.clear();
  }

  #noteResult(span: SpanRecord, result: object): void {
    const note = Notes.get(result);
    if (note === undefined || span.phase !== 'holding') return;
    span.openAwaits().add(new Await(result, note.origin, this.#roots.has(result))).isResult = true;
  }

  readonly #init = (promise: object, parent: object | undefined): void => {
    if (this.#isHandingOver || stackReader.isReading) return;
    this.#lastChild = this.#lastSettled = undefined;
    if (parent !== undefined) return this.#chain(promise, parent);
    if (this.current === undefined) return;
    const note = Notes.add(promise);
    note.span = this.current;
    note.step = this.#step;
    this.#roots.add(promise);
    const holder = this.origins && holderOf(this.current);
    if (holder !== undefined) note.origin = this.origins!.originOf(holder, this.#init);
  };

  #chain(promise: object, parent: object): void {
    const { current } = this;
    const awaited = current || this.#hasSeenPermit ? Notes.of(parent) : Notes.get(parent);
    if (awaited === undefined) return;
    const { source } = awaited;
    if (source !== undefined) source.isAwaited = true;
    const note = Notes.add(promise);
    note.span = source?.coversAwaiter ? source : current;
    note.step = this.#step;
    note.follows = awaited;
    this.#lastChild = promise;
    const span = nearestLive(current);
    if (span !== undefined) {
      const isLeaf = this.#roots.take(parent) && source === undefined;
      note.wait = span.openAwaits().add(new Await(parent, awaited.origin, isLeaf));
      if (this.origins !== undefined && span.phase === 'holding') {
        if (this.#needsStack(awaited, span)) note.wait.takenFrames = framesLater(this.#init);
        if (span.coversAwaiter) this.origins.noteLine(span, this.#init);
      }
    }
    awaited.handlers++;
  }

  /** Whether the promise may have another handler, at which a probe would stop. */
  #needsStack(awaited: PromiseNote, holder: SpanRecord): boolean {
    if (awaited.hasSettled) return false;
    if (awaited.handlers === 0) return (awaited.span ?? awaited.source) === undefined;
    // `await 5` also looks like a handler, of the function's own promise. That is too common to pay for each.
    const mayBeOwnFunction = awaited.span === this.current && awaited.step !== this.#step;
    return !mayBeOwnFunction || this.origins!.allows(holder);
  }

  readonly #before = (promise: object): void => {
    if (stackReader.isReading) return;
    const note = Notes.get(promise);
    this.#running = promise;
    this.#lastChild = undefined;
    this.#isGivenPermit = false;
    this.current = note?.span;
    if (note?.follows !== undefined) {
      const { follows } = note;
      this.#unchain(note);
      follows.hasSettled = true;
      if (follows.returns !== undefined) this.#handOver(follows.returns);
      this.#isGivenPermit = this.current !== note.span || follows.source?.coversAwaiter === true;
    }
    this.current?.touch(this.roughNow);
  };

  #unchain(note: PromiseNote): void {
    note.wait?.end();
    note.follows = note.wait = undefined;
  }

  #handOver(returns: NonNullable<PromiseNote['returns']>): void {
    this.#isHandingOver = true;
    try {
      this.current = handOver(returns, this.current) ?? this.current;
    } finally {
      this.#isHandingOver = false;
    }
  }

  readonly #settled = (promise: object): void => {
    if (stackReader.isReading) return;
    if (promise === this.#lastChild) {
      // To await what is no promise, V8 wraps it in one whose parent is the promise of the async function.
      const note = Notes.get(promise)!;
      if (note.follows !== undefined) note.follows.handlers--;
      this.#unchain(note);
    } else if (promise !== this.#running && this.current !== undefined) this.#lastSettled = promise;
  };

  readonly #after = (): void => {
    if (stackReader.isReading) return;
    const holder = this.#hasSeenPermit ? nearestLive(this.current) : undefined;
    if (holder?.coversAwaiter && this.#running !== undefined) this.#passOn(holder, this.#running);
    this.#endStep();
  };

  /**
   * Finds the promise by which a function returns with a permit. It is the last promise that the step settled, and
   * is older than the permit.
   */
  #passOn(permit: SpanRecord, running: object): void {
    const settled = this.#lastSettled;
    if (this.#isGivenPermit) Notes.of(running).returns = { permit, promise: running };
    if (settled === undefined || Notes.of(settled).span?.isWithin(permit)) return;
    Notes.of(settled).returns = { permit, promise: settled };
  }

  #endStep(): void {
    this.current = this.#running = this.#lastChild = this.#lastSettled = undefined;
    this.#roots.clear();
    this.#step++;
  }
}
