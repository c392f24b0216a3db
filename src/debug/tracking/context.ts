/**
 * Follows which span the running code belongs to, from promise to promise.
 *
 * `AsyncLocalStorage` cannot do this for `await semaphore.acquire()`: entering a store there would
 * also charge the holder with whatever its caller does next. A promise hook sees exactly which
 * code awaits the permit's promise, and whether any does.
 */
import { builtin } from '../../core/node.js';
import { noop } from '../../core/promises.js';

export interface SpanContext {
  parent: SpanContext | undefined;
  /** When code of this context last ran, to the nearest tick of the daemon. */
  activeAt: number;
  /** How many timers, requests and the like its code awaits now. See `init`. */
  pendingIo: number;
  isAwaited: boolean;
  /** Code that awaits this context's promise runs in this context. */
  coversAwaiter: boolean;
}

/** A wait for a timer, a request or the like. It ends when any code chained to it runs. */
interface PendingIo {
  context: SpanContext | undefined;
}

// A constructor that returns its argument lets a subclass put private fields on any object. Unlike
// a symbol they do not show when a promise is printed, and they are far quicker than a WeakMap.
const WithPrivateFields = function (target: object): object {
  return target;
} as unknown as new (target: object) => object;

class RunsIn extends WithPrivateFields {
  readonly #context: SpanContext;
  readonly #io: PendingIo | undefined;

  constructor(promise: object, context: SpanContext, io: PendingIo | undefined) {
    super(promise);
    this.#context = context;
    this.#io = io;
  }

  static ioOf(promise: object): PendingIo | undefined {
    return #io in promise ? promise.#io : undefined;
  }

  static of(promise: object): SpanContext | undefined {
    return #context in promise ? promise.#context : undefined;
  }
}

class HandedOutBy extends WithPrivateFields {
  readonly #context: SpanContext;

  constructor(promise: object, context: SpanContext) {
    super(promise);
    this.#context = context;
  }

  static of(promise: object): SpanContext | undefined {
    return #context in promise ? promise.#context : undefined;
  }
}

export let current: SpanContext | undefined;
let roughNow = 0;
/** The latest promises that were made from nothing, of which those before `nextRoot` are spent. */
const roots: object[] = [];
let nextRoot = 0;

export function setRoughNow(time: number): void {
  roughNow = time;
}

export function runIn<T>(context: SpanContext, fn: () => T): T {
  const outer = current;
  current = context;
  try {
    return fn();
  } finally {
    current = outer;
  }
}

export function handOut(promise: object, context: SpanContext): void {
  if (HandedOutBy.of(promise) === undefined) void new HandedOutBy(promise, context);
}

/** The latest promise is one of our own waits, and so no I/O. */
export function ignoreLatestPromise(): void {
  forgetRoots();
}

function forgetRoots(): void {
  while (roots.length > 0) roots.pop();
  nextRoot = 0;
}

function takeRoot(promise: object): boolean {
  nextRoot = roots.indexOf(promise, nextRoot) + 1;
  if (nextRoot === 0) forgetRoots();
  return nextRoot > 0;
}

function countIo(inner: SpanContext, change: number): void {
  for (
    let context: SpanContext | undefined = inner;
    context !== undefined;
    context = context.parent
  )
    context.pendingIo += change;
}

// A promise that is made from nothing, and awaited before any older promise is, wraps a timer, a
// request or the like: an async function has awaited something else by then. While a holder awaits
// such I/O, it waits for more than its primitives, and so is not deadlocked.
function init(promise: object, parent: object | undefined): void {
  const source = parent && HandedOutBy.of(parent);
  if (source !== undefined) source.isAwaited = true;
  const context = source?.coversAwaiter ? source : current;
  if (context === undefined) return;
  const isIo = parent !== undefined && takeRoot(parent) && source === undefined;
  if (parent === undefined) roots.push(promise);
  if (isIo) countIo(context, 1);
  void new RunsIn(promise, context, isIo ? { context } : parent && RunsIn.ioOf(parent));
}

function before(promise: object): void {
  current = RunsIn.of(promise);
  const io = RunsIn.ioOf(promise);
  if (io?.context !== undefined) {
    countIo(io.context, -1);
    io.context = undefined;
  }
  for (
    let context = current;
    context !== undefined && context.activeAt < roughNow;
    context = context.parent
  ) {
    context.activeAt = roughNow;
  }
}

function after(): void {
  current = undefined;
  forgetRoots();
}

/** Returns what stops it. In a runtime without promise hooks, only synchronous nesting is seen. */
export function followPromises(): () => void {
  try {
    const stop = builtin('v8').promiseHooks.createHook({ init, before, after });
    return () => {
      stop();
      after();
    };
  } catch {
    return noop;
  }
}
