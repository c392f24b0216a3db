/**
 * The promises that a span's code waits for. Noting one takes no stack: a probe reads the lines when a report
 * needs them.
 *
 * A probe needs the promise, and a promise keeps alive all that awaits it. So one that stays pending is probed
 * once and then held weakly. If it is collected, the lines that were read remain.
 */
import { Fifo, type LineNode } from '../../core/waiting/line.js';
import { stackReader } from '../stacks/probe.js';
import type { Stack, StackFrame } from '../stacks/frames.js';

/** For each span. Past it, the oldest are forgotten: the losers of races may stay pending for ever. */
const MOST_AWAITS = 2000;

/** The frames that call a hook, or that run microtasks. A probe has none of them. */
const MACHINERY = /^(node:internal\/(promise_hooks|process\/task_queues|timers)|runMicrotasks)$/;

/** The code that made a promise. A probe cannot find that out, since the code has returned by then. */
export type Origin =
  /** Users' code: an async function with its callers, or the line of a `new Promise`. */
  | { readonly maker: 'async function' | 'new Promise'; readonly stack: Stack }
  /** Node or a library. `what` is such as "a stream". */
  | { readonly maker: 'other'; readonly what: string | undefined };

/** One handler of a promise, from `await` or `then`, until that handler runs. */
export class Await implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  list: Awaits | undefined = undefined;
  /** Unset once the frames are final. */
  promise: object | WeakRef<object> | undefined;
  readonly origin: Origin | undefined;
  /** The promise depends on no other, so it stands for a timer, a request or the like. */
  readonly isLeaf: boolean;
  /** The span's function has returned the promise. Its frames are those of the span's callers. */
  isResult = false;
  /** The promise has other handlers, and so stops a probe. This gives the frames of the `await` itself. */
  takenFrames: (() => StackFrame[]) | undefined = undefined;
  /** As last read, innermost first. */
  frames: readonly StackFrame[] | undefined = undefined;
  isOld = false;

  constructor(promise: object, origin: Origin | undefined, isLeaf: boolean) {
    this.promise = promise;
    this.origin = origin;
    this.isLeaf = isLeaf;
  }

  end(): void {
    this.list?.remove(this);
    this.list = this.promise = this.takenFrames = undefined;
  }
}

/** Oldest first. */
export class Awaits extends Fifo<Await> {
  add(wait: Await): Await {
    if (this.size === MOST_AWAITS) this.peek()!.end();
    this.push(wait);
    wait.list = this;
    return wait;
  }

  /** Moves all awaits to `heir`. Without an heir, it ends them. */
  clear(heir?: Awaits): void {
    for (let wait = this.peek(); wait !== undefined; wait = this.peek()) {
      if (heir === undefined) wait.end();
      else {
        this.remove(wait);
        heir.add(wait);
      }
    }
  }
}

/** Only a direct `await` counts. A `then` or a `race` gives a new promise, at which a probe does not stop. */
export function framesOfAwait(taken: StackFrame[]): StackFrame[] {
  const frames = taken.filter(({ site }) => !MACHINERY.test(site));
  return frames[0]?.author === 'engine' ? [] : frames;
}

/** Brings `frames` up to date. Callers may have come or gone since the last time. */
export function readFrames(waits: Iterable<Await>): void {
  const probed: [Await, object][] = [];
  for (const wait of waits) {
    const promise = wait.promise instanceof WeakRef ? wait.promise.deref() : wait.promise;
    if (wait.takenFrames !== undefined) {
      wait.frames = framesOfAwait(wait.takenFrames());
      wait.promise = wait.takenFrames = undefined;
    } else if (promise !== undefined) probed.push([wait, promise]);
  }
  const found = stackReader.read(probed.map(([, promise]) => promise));
  for (const [n, [wait]] of probed.entries()) {
    // A second handler may have come since the last probe.
    if (wait.frames === undefined || found[n]!.length > 0) wait.frames = found[n];
  }
}

/** Marks each await as old. Adds to `due` the awaits that were old already, and whose promise is still held strongly. */
export function findOld(waits: Awaits, due: Await[]): void {
  for (let wait = waits.peek(); wait !== undefined; wait = wait.next) {
    if (wait.isOld && wait.promise !== undefined && !(wait.promise instanceof WeakRef))
      due.push(wait);
    wait.isOld = true;
  }
}

export function holdWeakly(waits: Await[]): void {
  readFrames(waits);
  for (const wait of waits) wait.promise &&= new WeakRef(wait.promise);
}
