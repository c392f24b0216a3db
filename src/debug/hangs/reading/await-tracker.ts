/**
 * Keeps every pending `await` of a thread, by promise hooks. A search of the heap cannot replace this: it collects
 * garbage first, and so loses a function whose promise nothing can settle any more.
 *
 * V8 makes a promise for each `await` and `then`, with the awaited promise as its parent. A promise without a
 * parent is a root: that of an async function, or one that is made by hand. An `await` takes no stack, unless its
 * promise has a handler already. A probe stops at such a promise, so both handlers are read at once.
 */
import { realNow } from '../../../core/clock.js';
import { shared } from '../../../core/copies.js';
import { builtin } from '../../../core/node.js';
import { Fifo, type LineNode } from '../../../core/waiting/line.js';
import { framesLater, lineKeyOf, type Stack, type StackFrame } from '../../stacks/frames.js';
import { stackReader } from '../../stacks/probe.js';
import { startPulse } from '../../time/pulse.js';
import { framesOfAwait } from '../../tracking/awaits.js';
import { Passthrough } from '../../tracking/following/notes.js';
import { Openings } from './openings.js';
import { hasLost, Races, type Entered, type Race, type Racer } from './races.js';

/** Past this, the oldest are forgotten. */
const MOST_PENDING = 500_000;
/** Handlers that nobody awaits are dropped once this many are pending, and again whenever the number has doubled. */
const SWEEP_FROM = 5000;
const SWEEP_EVERY_MS = 1000;
/**
 * `await 5` looks like a second handler of the function's own promise, and is too common to take a stack each
 * time. So the promises of async functions share an allowance of stacks.
 */
const ALLOWANCE = { atOnce: 10_000, perSweep: 2000 };
/** A function that has awaited this many such values uses up no more of the allowance. */
const MOST_WRAPPERS = 5;

/** What is known of one promise. While `awaited` is set, the note is in the list of pending handlers. */
class Note implements LineNode, Racer {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  order = 0;
  isSettled = false;
  /** The promise is a root, and may be that of an async function. */
  mayBeOfFunction = false;
  handlers = 0;
  firstHandler: Note | undefined = undefined;
  isDue = false;
  /** The promise's handler is V8's own, which links a promise to another promise that it was resolved with. */
  isLink = false;
  entered: Entered | undefined = undefined;
  /** The promise of the async function that has made it, where that is known. */
  maker: Note | undefined = undefined;
  /** V8 made the promise to wrap a plain value that `maker` awaits. */
  isWrapper = false;
  /** How many such values its async function has awaited. */
  wrappers = 0;
  awaited: object | undefined = undefined;
  since = 0;
  branchOf: Race | undefined = undefined;
  /** The timer that was set right before `awaited` got this handler. */
  timer: object | undefined = undefined;
  /** Gives its frames if `awaited` has several handlers. */
  earlierFrames: (() => Stack) | undefined = undefined;
}

class Notes extends Passthrough {
  readonly #note = new Note();

  static of(promise: object): Note {
    return #note in promise ? promise.#note : new Notes(promise).#note;
  }
}

export interface PendingAwait {
  readonly frames: Stack;
  readonly ms: number;
  readonly isExcused: boolean;
  /** False for a handler that only passes a result on to another promise. */
  readonly isAwait: boolean;
}

function isFunction({ author }: StackFrame): boolean {
  return author !== 'engine';
}

/**
 * Completes frames that were read earlier. From the first frame at which a known chain begins, that chain replaces
 * them.
 */
function joined(earlier: Stack, chains: Map<string, Stack>): Stack {
  const joint = earlier.findIndex((frame) => chains.has(lineKeyOf(frame)));
  if (joint < 0) return earlier;
  const whole = [...earlier.slice(0, joint), ...chains.get(lineKeyOf(earlier[joint]!))!];
  chains.set(lineKeyOf(whole[0]!), whole);
  return whole;
}

export class AwaitTracker {
  readonly openings = new Openings();
  readonly #pending = new Fifo<Note>();
  readonly #races = new Races();
  #order = 0;
  #allowance = ALLOWANCE.atOnce;
  #sweepFrom = SWEEP_FROM;
  /** The latest root, until it gets a handler or the step ends. */
  #lastRoot: Note | undefined = undefined;
  /** What the running code passes on to the promises that it makes. */
  #entered: Entered | undefined = undefined;
  #maker: Note | undefined = undefined;
  /** V8 is tying one promise to another that it was resolved with. That handler is no `await`. */
  #isResolving = false;

  /** Returns what stops it. */
  follow(): () => void {
    const hooks = {
      init: this.#init,
      before: this.#before,
      settled: this.#settled,
      after: this.#after,
    };
    const stops = [
      this.openings.follow(),
      startPulse(SWEEP_EVERY_MS, () => this.#sweep()),
      builtin('v8').promiseHooks.createHook(hooks),
    ];
    return () => (stops.forEach((stop) => stop()), this.forget());
  }

  /** Drops the awaits that are pending now. */
  forget(): void {
    while (this.#pending.size > 0) this.#drop(this.#pending.peek()!);
  }

  /** Whether a pending await began between these two times of `realNow`. It reads no frames. */
  hasBegunBetween(from: number, to: number): boolean {
    for (const { since } of this.#pending) if (since > from) return since <= to;
    return false;
  }

  /** The ages are those at `time`. */
  read(time = realNow()): PendingAwait[] {
    const notes = [...this.#pending];
    const probed = this.#probe(notes);
    const chains = new Map(probed.flatMap((one) => (one[0] ? [[lineKeyOf(one[0]), one]] : [])));
    // Newest first: the first handler of a promise was read before its caller awaited it, and the others were not.
    for (let n = notes.length - 1; n >= 0; n--)
      if (probed[n]!.length === 0) probed[n] = joined(this.#earlierFramesOf(notes[n]!), chains);
    return notes.map((note, n) => ({
      frames: probed[n]!,
      ms: Math.max(0, Math.round(time - note.since)),
      isAwait: note.handlers === 0 && !note.isLink,
      isExcused: hasLost(note) || this.openings.isUnreffedSleep(note.timer),
    }));
  }

  #probe(notes: Note[]): Stack[] {
    const probed = stackReader.read(notes.map(({ awaited }) => awaited!));
    for (const [n, { branchOf, earlierFrames }] of notes.entries())
      if (branchOf?.result.isSettled && !probed[n]!.some(isFunction) && !earlierFrames?.().length)
        branchOf.isLost = true;
    return probed;
  }

  /**
   * Gives no frames for a promise that has a handler. It comes from `then`, never from `await`, and gets a probe
   * of its own.
   */
  #earlierFramesOf({ handlers, earlierFrames }: Note): Stack {
    return (handlers === 0 && earlierFrames?.()) || [];
  }

  #sweep(): void {
    this.#allowance = Math.min(this.#allowance + ALLOWANCE.perSweep, ALLOWANCE.atOnce);
    if (this.#pending.size < this.#sweepFrom) return;
    const notes = [...this.#pending];
    for (const [n, frames] of this.#probe(notes).entries()) {
      const note = notes[n]!;
      const isAwaited = frames.some(isFunction) || this.#earlierFramesOf(note).length > 0;
      // A branch is needed until it is known whether it loses.
      if (!isAwaited && note.branchOf?.result.isSettled !== false) this.#drop(note);
    }
    this.#sweepFrom = Math.max(SWEEP_FROM, 2 * this.#pending.size);
  }

  #drop(note: Note): void {
    if (note.awaited === undefined) return;
    this.#pending.remove(note);
    note.awaited = note.timer = note.earlierFrames = note.branchOf = undefined;
  }

  readonly #init = (promise: object, parent: object | undefined): void => {
    if (stackReader.isReading) return;
    const note = Notes.of(promise);
    note.order = ++this.#order;
    note.entered = this.#entered;
    this.#races.remember(note);
    if (parent !== undefined) return this.#addHandler(note, parent);
    note.mayBeOfFunction = true;
    this.#lastRoot = note;
    this.openings.lastTimer = undefined;
  };

  #addHandler(note: Note, parent: object): void {
    const [awaited, root] = [Notes.of(parent), this.#lastRoot];
    note.isDue = true;
    note.isLink = this.#isResolving;
    note.maker = awaited.isWrapper ? awaited.maker : this.#maker;
    // An async function awaits something before its own promise gets a handler.
    if (awaited === root) {
      root.mayBeOfFunction = false;
      this.#lastRoot = undefined;
    }
    if (awaited.isSettled) return;
    if (awaited === root) note.timer = this.openings.lastTimer;
    else if (root?.isSettled === false && awaited.order < root.order)
      note.branchOf = this.#races.join(root, awaited);
    if (this.#pending.size === MOST_PENDING) this.#drop(this.#pending.peek()!);
    note.awaited = parent;
    note.since = realNow();
    this.#pending.push(note);
    if (awaited.handlers++ > 0) this.#readShared(note, awaited);
    else if (!this.#isResolving) awaited.firstHandler = note;
  }

  /** V8 calls the hook before it attaches the new handler, so a probe still gets through to the first. */
  #readShared(note: Note, awaited: Note): void {
    const isInLoop = awaited === this.#maker && awaited.wrappers >= MOST_WRAPPERS;
    if (isInLoop || (awaited.mayBeOfFunction && this.#allowance <= 0)) return;
    if (awaited.mayBeOfFunction) this.#allowance--;
    if (!this.#isResolving) {
      const taken = framesLater(this.#init);
      note.earlierFrames = (): Stack => framesOfAwait(taken());
    }
    const first = awaited.firstHandler;
    awaited.firstHandler = undefined;
    if (first?.awaited === undefined || first.handlers > 0) return;
    const [frames] = stackReader.read([first.awaited]);
    const { branchOf } = first;
    first.earlierFrames = (): Stack => (branchOf?.result.isSettled ? [] : frames!);
  }

  readonly #before = (promise: object): void => {
    if (stackReader.isReading) return;
    const note = Notes.of(promise);
    this.#isResolving = !note.isDue && note.order > 0;
    this.#entered = note.entered;
    this.#maker = note.maker;
    this.#lastRoot = undefined;
    this.#endHandler(note);
  };

  readonly #settled = (promise: object): void => {
    if (stackReader.isReading) return;
    const note = Notes.of(promise);
    note.isSettled = true;
    note.firstHandler = note.entered = note.maker = undefined;
    if (note.isDue) this.#endHandler(note);
  };

  #endHandler(note: Note): void {
    const parent = note.awaited && Notes.of(note.awaited);
    note.isDue = false;
    this.#drop(note);
    if (parent === undefined || parent.isSettled) return;
    // This promise was no handler after all. To await a plain value, V8 wraps it in a promise whose parent is the
    // async function's promise.
    note.isWrapper = parent.mayBeOfFunction = true;
    note.maker = parent;
    parent.handlers--;
    parent.wrappers++;
  }

  readonly #after = (): void => {
    if (stackReader.isReading) return;
    this.#entered = this.#maker = this.#lastRoot = undefined;
    this.#isResolving = false;
  };
}

const tracking = /* @__PURE__ */ shared('await tracking', () => ({
  tracker: undefined as AwaitTracker | undefined,
  users: 0,
  stop: undefined as (() => void) | undefined,
}));

export function currentAwaitTracker(): AwaitTracker | undefined {
  return tracking.tracker;
}

/**
 * From now on, keeps each pending `await` of this thread for `asyncStacks`, with its age, and notes the line that
 * opens each server, socket, timer, child process and worker. Returns what stops it. It needs Node.
 */
export function trackAwaits(): () => void {
  if (tracking.tracker === undefined) {
    const tracker = new AwaitTracker();
    tracking.stop = tracker.follow();
    tracking.tracker = tracker;
  }
  tracking.users++;
  let isStopped = false;
  return () => {
    if (isStopped) return;
    isStopped = true;
    if (--tracking.users > 0) return;
    tracking.stop!();
    tracking.tracker = tracking.stop = undefined;
  };
}
