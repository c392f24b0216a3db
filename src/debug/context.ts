/**
 * Follows which span the running code belongs to, from promise to promise.
 *
 * `AsyncLocalStorage` cannot do this for `await semaphore.acquire()`: entering a store there would
 * also charge the holder with whatever its caller does next. A promise hook sees exactly which
 * code awaits the permit's promise, and whether any does.
 */
import { builtin } from '../core/node.js';
import { noop } from '../core/promises.js';

export interface Frame {
  parent: Frame | undefined;
  /** When code of this frame last ran, to the nearest tick of the daemon. */
  activeAt: number;
  isAwaited: boolean;
  /** Code that awaits this frame's promise runs in this frame. */
  isLent: boolean;
}

// A constructor that returns its argument lets a subclass put private fields on any object. Unlike
// a symbol they do not show when a promise is printed, and they are far quicker than a WeakMap.
const Stamp = function (target: object): object {
  return target;
} as unknown as new (target: object) => object;

class RunsIn extends Stamp {
  readonly #frame: Frame;

  constructor(promise: object, frame: Frame) {
    super(promise);
    this.#frame = frame;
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

function init(promise: object, parent: object | undefined): void {
  const giver = parent && HandedOutBy.of(parent);
  if (giver !== undefined) giver.isAwaited = true;
  const frame = giver?.isLent ? giver : current;
  if (frame !== undefined) void new RunsIn(promise, frame);
}

function before(promise: object): void {
  current = RunsIn.of(promise);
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
