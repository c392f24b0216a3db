/**
 * Follows which span the running code belongs to, from promise to promise.
 *
 * `AsyncLocalStorage` cannot do this for `await semaphore.acquire()`: entering a store there would
 * also charge the holder with whatever its caller does next. A promise hook sees exactly which
 * code awaits the permit's promise, and whether any does.
 */
import { builtin } from '../../core/node.js';
import { noop } from '../../core/promises.js';

export interface Frame {
  parent: Frame | undefined;
  /** When code of this frame last ran, to the nearest tick of the daemon. */
  activeAt: number;
  /** How many timers, requests and the like its code awaits now. See `init`. */
  errands: number;
  isAwaited: boolean;
  /** Code that awaits this frame's promise runs in this frame. */
  isLent: boolean;
}

/** A wait for a timer, a request or the like. It ends when any code chained to it runs. */
interface Errand {
  frame: Frame | undefined;
}

// A constructor that returns its argument lets a subclass put private fields on any object. Unlike
// a symbol they do not show when a promise is printed, and they are far quicker than a WeakMap.
const Stamp = function (target: object): object {
  return target;
} as unknown as new (target: object) => object;

class RunsIn extends Stamp {
  readonly #frame: Frame;
  readonly #errand: Errand | undefined;

  constructor(promise: object, frame: Frame, errand: Errand | undefined) {
    super(promise);
    this.#frame = frame;
    this.#errand = errand;
  }

  static errandOf(promise: object): Errand | undefined {
    return #errand in promise ? promise.#errand : undefined;
  }

  static of(promise: object): Frame | undefined {
    return #frame in promise ? promise.#frame : undefined;
  }
}

class HandedOutBy extends Stamp {
  readonly #frame: Frame;

  constructor(promise: object, frame: Frame) {
    super(promise);
    this.#frame = frame;
  }

  static of(promise: object): Frame | undefined {
    return #frame in promise ? promise.#frame : undefined;
  }
}

export let current: Frame | undefined;
let roughNow = 0;
/** The latest promises that were made from nothing, of which those before `nextRoot` are spent. */
const roots: object[] = [];
let nextRoot = 0;

export function setRoughNow(time: number): void {
  roughNow = time;
}

export function runIn<T>(frame: Frame, fn: () => T): T {
  const outer = current;
  current = frame;
  try {
    return fn();
  } finally {
    current = outer;
  }
}

export function handOut(promise: object, frame: Frame): void {
  if (HandedOutBy.of(promise) === undefined) void new HandedOutBy(promise, frame);
}

/** The latest promise is one of our own waits, and so no errand. */
export function disownLatest(): void {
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

function countErrand(inner: Frame, change: number): void {
  for (let frame: Frame | undefined = inner; frame !== undefined; frame = frame.parent)
    frame.errands += change;
}

// A promise that is made from nothing, and awaited before any older promise is, wraps a timer, a
// request or the like: an async function has awaited something else by then. While a holder is on
// such an errand it waits for more than its primitives, and so is not deadlocked.
function init(promise: object, parent: object | undefined): void {
  const giver = parent && HandedOutBy.of(parent);
  if (giver !== undefined) giver.isAwaited = true;
  const frame = giver?.isLent ? giver : current;
  if (frame === undefined) return;
  const isErrand = parent !== undefined && takeRoot(parent) && giver === undefined;
  if (parent === undefined) roots.push(promise);
  if (isErrand) countErrand(frame, 1);
  void new RunsIn(promise, frame, isErrand ? { frame } : parent && RunsIn.errandOf(parent));
}

function before(promise: object): void {
  current = RunsIn.of(promise);
  const errand = RunsIn.errandOf(promise);
  if (errand?.frame !== undefined) {
    countErrand(errand.frame, -1);
    errand.frame = undefined;
  }
  for (
    let frame = current;
    frame !== undefined && frame.activeAt < roughNow;
    frame = frame.parent
  ) {
    frame.activeAt = roughNow;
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
