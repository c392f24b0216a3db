/**
 * One sync call of an inline function. Where the async function holds a promise that it has not yet
 * awaited, its twin holds one that stands for a `Pending`.
 */
import { declareKind, type AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { isThenable, noop } from '../../core/promises.js';
import type { CancelScope } from '../../core/waiting/cancel-scope.js';
import { mapResult, Pending } from '../base/pending.js';
import { block } from '../blocking/block.js';
import { overlapAll } from '../blocking/overlap.js';
import { takeFlag } from '../calls/mode.js';
import { syncEntryOf, twins, type SyncEntry } from '../calls/sync-entry.js';
import type { BuiltInline, TwinHelpers, Use } from './built.js';
import { CallState } from './call-state.js';
import { memberEntry } from './callees.js';
import { TwinLoop } from './twin-loop.js';
import { promiseOf, unwrap } from './twin-promises.js';

const PROMISE =
  'a promise turned up, which a blocked thread cannot await. Only a dual function that is called right ' +
  'after `await` or `return` runs in sync mode. Give this work a sync side: dual({ sync, async }).';
const ASYNC_ONLY =
  'this source can only be read with `for await`. Make it with a dual async generator function.';
const NOT_LAZY =
  'in sync mode this call gives all its items at once, so a loop could not stop it. Await it, and loop over the result.';
const LEFT_RUNNING =
  'it returns a call without `await`, so clean-up would run beside that call. Write `return await`.';

/** The caller gets our error. A second one, unhandled, would end the process. */
function abandon(value: unknown): void {
  if (value instanceof Promise) value.catch(noop);
}

export class TwinRun extends CallState implements TwinHelpers {
  held: unknown;
  readonly twin: AnyFunction;
  readonly #source: AnyFunction;
  /** Of the last `return` that gave a `Pending`. */
  #resultLine = 0;

  constructor(built: BuiltInline, subject: Subject) {
    super(subject, built.file);
    this.#source = built.source[0];
    this.twin = built.twin(this, this.#source);
  }

  /** Runs `fn`, which is the twin or a step of its generator, to its result. */
  run(fn: AnyFunction, self: unknown, args: unknown[], scope: CancelScope | undefined): unknown {
    this.begin(scope);
    twins.running++;
    try {
      const result = fn.apply(self, args);
      return typeof result === 'object' && result instanceof Pending
        ? this.#wait(result, this.#resultLine)
        : result;
    } finally {
      twins.running--;
      this.held = undefined;
      this.end();
    }
  }

  callee(self: unknown, fn: unknown, line: number, text?: string, use?: Use): unknown {
    if (typeof fn !== 'function') return text === undefined ? fn : notCallable(text);
    const entry = use === 'keep' ? undefined : this.#entryOf(self, fn as AnyFunction);
    if (entry === undefined) {
      if (use !== 'keep') this.beforeCall();
      return self === undefined ? fn : (...args: unknown[]) => Reflect.apply(fn, self, args);
    }
    // Outside a `try`, nothing can catch a refusal, so the call need not be watched for one.
    if (use === undefined && self === undefined && entry.direct && this.scope === undefined)
      return entry.direct;
    if (use === undefined || use === 'try')
      return (...args: unknown[]) => this.#call(entry, self, args, line, false);
    // A Proxy keeps the length and members of `fn`, which a user's own `.map` may look at.
    return new Proxy(fn, {
      apply: (_fn, _self, args) => this.#start(entry, self, args, line, use),
    });
  }

  value(value: unknown, line: number): unknown {
    if (typeof value === 'object' || typeof value === 'function') {
      value = unwrap(value);
      value = value instanceof Pending ? this.#wait(value, line) : this.#plain(value, line);
    }
    this.afterAwait();
    return value;
  }

  result(value: unknown, line: number): unknown {
    value = unwrap(value);
    if (!(value instanceof Pending)) return this.#plain(value, line);
    this.#resultLine = line;
    return value;
  }

  task(twin: AnyFunction): AnyFunction {
    return new Proxy(declareKind(twin, 'AsyncFunction'), {
      apply: (_twin, self, args) => this.#promise(() => twin.apply(self, args)),
    });
  }

  all(source: Iterable<unknown>, line: number, isSettled = false): unknown {
    const values: unknown[] = [];
    const accept = (ok: boolean, outcome: unknown, index: number): boolean => {
      if (!ok) outcome = this.failed(outcome, line);
      if (!ok && (!isSettled || this.isFinal(outcome))) throw outcome;
      if (!isSettled) values[index] = outcome;
      else if (ok) values[index] = { status: 'fulfilled', value: outcome };
      else values[index] = { status: 'rejected', reason: outcome };
      return false;
    };
    const outcome = new Pending().follow(() => {
      const items = [...source].map(unwrap);
      items.forEach(abandon);
      for (const item of items) this.#plain(item, line);
      const batch = { items, concurrency: Infinity, start: (item: unknown) => item, accept };
      return mapResult(overlapAll(batch, this.subject, undefined), () => values);
    });
    return promiseOf(outcome);
  }

  each(source: unknown, line: number, text: string): Iterable<unknown> {
    const iterable = Object(this.#plain(source, line)) as Record<symbol, unknown>;
    const openAsync = iterable[Symbol.asyncIterator] ?? undefined;
    const open = iterable[Symbol.iterator];
    if (typeof (openAsync ?? open) !== 'function')
      throw new TypeError(`${text} is not async iterable`);
    if (typeof open !== 'function') throw this.refusal(line, ASYNC_ONLY);
    return new TwinLoop(
      this.#attempt(() => open.call(source), line),
      {
        beforeStep: () => this.beforeCall(),
        attempt: (run) => this.#attempt(run, line),
        await: (value) => this.value(value, line),
      },
    );
  }

  resource(value: unknown, line: number): Disposable & { value: unknown } {
    if (value === null || value === undefined) return { value, [Symbol.dispose]: noop };
    const { [Symbol.asyncDispose]: later, [Symbol.dispose]: now } = value as Record<
      symbol,
      unknown
    >;
    const isAwaited =
      typeof later === 'function' &&
      (typeof now !== 'function' || syncEntryOf(later) !== undefined);
    if (!isAwaited && typeof now !== 'function') throw new TypeError('Object not disposable');
    const dispose = (): void => {
      this.enter(false);
      try {
        if (isAwaited) this.value((this.callee(value, later, line) as AnyFunction)(), line);
        else (now as AnyFunction).call(value);
      } finally {
        this.exit();
      }
    };
    return { value, [Symbol.dispose]: dispose };
  }

  #entryOf(self: unknown, fn: AnyFunction): SyncEntry | undefined {
    if (fn === this.#source) return this.#ownEntry();
    return syncEntryOf(fn) ?? (self === undefined ? undefined : memberEntry(self, fn));
  }

  /** For a function that calls itself by its own name, and so goes round its modifiers. */
  #ownEntry(): SyncEntry {
    return { givesPromise: () => true, call: (self, args) => this.twin.apply(self, args) };
  }

  #call(entry: SyncEntry, self: unknown, args: unknown[], line: number, overlap: boolean): unknown {
    const last = args[args.length - 1];
    this.beforeCall();
    try {
      return entry.call(self, args, this, overlap);
    } catch (error) {
      // A call with `{ sync: true }` would fail in async mode too, so the function may catch its error.
      throw this.failed(error, line, takeFlag([last])?.sync === true);
    }
  }

  #start(entry: SyncEntry, self: unknown, args: unknown[], line: number, use: Use): unknown {
    if (!entry.givesPromise(args)) return this.#call(entry, self, args, line, false);
    if (use !== 'start') throw this.refusal(line, use === 'loop' ? NOT_LAZY : LEFT_RUNNING);
    return this.#promise(() => this.#call(entry, self, args, line, true));
  }

  #promise(run: () => unknown): Promise<unknown> {
    const outcome = new Pending().follow(run);
    outcome.onSettle((ok, error) => {
      if (!ok && this.isFinal(error)) throw error;
    });
    return promiseOf(outcome);
  }

  #wait(pending: Pending, line: number): unknown {
    return this.#attempt(() => block(pending, this.scope), line);
  }

  #attempt(run: () => unknown, line: number): unknown {
    try {
      return run();
    } catch (error) {
      throw this.failed(error, line);
    }
  }

  #plain(value: unknown, line: number): unknown {
    if (!isThenable(value)) return value;
    abandon(value);
    throw this.refusal(line, PROMISE);
  }
}

/** As in any call, the arguments are evaluated before it fails. */
function notCallable(text: string): () => never {
  return () => {
    throw new TypeError(`${text} is not a function`);
  };
}
