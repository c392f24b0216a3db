/**
 * Lets timers fire during a long run of work that needs no I/O. Such a run is one chain of
 * microtasks, in which no timeout could ever come.
 */
import { now, realNow } from '../clock.js';
import { builtin, isNode } from '../node.js';
import { attempt, type Awaitable } from '../promises.js';

const SLICE_MS = 25;
/**
 * How many slices make a long run, which then lets the loop turn after each. A short run must keep
 * its order of events, also on a slow machine or through a pause of the collector.
 */
const MOST_SLICES = 4;
/** Quick steps read the clock only this often. */
const LONGEST_STRIDE = 16;
/**
 * Of the calls that need not wait, one in this many reads the clock. So a few such calls among other slow code
 * cause no pause.
 */
export const CALLS_STRIDE = 256;
/** If the user's clock and ours drift further apart than this during one slice, the user's clock is fake. */
const DRIFT_MS = 5;

/** Set while results are held back. All of them are, so that callers go on in the order in which they were served. */
let holding: Promise<void> | undefined;
/** The clock under which the latest turn began. */
let clockOfTurn: unknown;

/** Counts messages that we have sent ourselves. One arrives only if the event loop turns. */
let arrived = 0;

/** A count that rises when the event loop turns. In a runtime that only imitates Node, it may never rise. */
function turnsSoFar(): number {
  if (isNode()) return builtin('perf_hooks').performance.nodeTiming?.uvMetricsInfo?.loopCount ?? 0;
  if (!('MessageChannel' in globalThis)) return ++arrived;
  void nextMessage().then(() => arrived++);
  return arrived;
}

// A message, because fake timers would hold back a timer or an immediate for ever.
function nextMessage(): Promise<void> {
  const { port1, port2 } = new (isNode() ? builtin('worker_threads') : globalThis).MessageChannel();
  return new Promise((resolve) => {
    port1.addEventListener('message', () => resolve(port1.close()));
    port1.start();
    port2.postMessage(0);
  });
}

/**
 * Drops a turn that began under another clock. Otherwise a test with a fake clock would wait for a turn that the
 * test before it began.
 */
function unlessFaked(turn: Promise<void>): Promise<void> | undefined {
  return performance.now === clockOfTurn ? turn : undefined;
}

function endHolding(): void {
  holding = undefined;
}

function after<T>(turn: Promise<void>, value: T): Promise<T> {
  return turn.then(() => value);
}

/** Tells one loop when to pause for the event loop. With `fixedStride`, it reads the clock once in that many steps. */
export class TimeSlice {
  readonly #fixedStride: number | undefined;
  #stepsLeft = 0;
  #stride = 1;
  #lookedAt = -Infinity;
  #start = -Infinity;
  /** How far the user's clock was ahead of ours when the slice began. */
  #lead = 0;
  #turns = -1;
  /** How many slices have passed since the event loop last turned. */
  #slices = 0;
  #turning: Promise<void> | undefined;

  constructor(fixedStride?: number) {
    this.#fixedStride = fixedStride;
  }

  /** Call it before each step. If it returns a promise, await that first. */
  step(): Promise<void> | undefined {
    return --this.#stepsLeft > 0 ? undefined : this.#look();
  }

  /** Call it after a step. If it returns a promise, hold back the step's result until that resolves. */
  hold(): Promise<void> | undefined {
    if (holding !== undefined) return unlessFaked(holding);
    return --this.#stepsLeft > 0 ? undefined : (holding = this.#look()?.then(endHolding));
  }

  /** Like `hold`, for a step that resolves a promise with `value`. Resolve that promise with what this returns. */
  pace<T>(value: T): T | Promise<T> {
    const turn = this.hold();
    return turn === undefined ? value : after(turn, value);
  }

  #look(): Promise<void> | undefined {
    if (this.#turning !== undefined) return unlessFaked(this.#turning);
    const time = realNow();
    this.#stride = time - this.#lookedAt < 1 ? Math.min(2 * this.#stride, LONGEST_STRIDE) : 1;
    this.#stepsLeft = this.#fixedStride ?? this.#stride;
    this.#lookedAt = time;
    if (this.#start === -Infinity) this.#start = time;
    if (time - this.#start < SLICE_MS) return undefined;
    const [lead, turns] = [now() - time, turnsSoFar()];
    // The timers of a fake clock need no turn, and tests need the same order every time.
    const isStarved = turns === this.#turns && Math.abs(lead - this.#lead) < DRIFT_MS;
    this.#slices = isStarved ? this.#slices + 1 : 1;
    this.#turns = turns;
    this.#start = time;
    this.#lead = lead;
    if (this.#slices < MOST_SLICES) return undefined;
    // During the turn every step waits, and so they keep their order.
    this.#stepsLeft = 0;
    clockOfTurn = performance.now;
    return (this.#turning = this.#letLoopTurn());
  }

  async #letLoopTurn(): Promise<void> {
    // The first may arrive before the loop has come round to its timers.
    await nextMessage();
    await nextMessage();
    this.#turns = turnsSoFar();
    this.#start = realNow();
    this.#turning = undefined;
  }
}

/** For calls that need not wait, whichever loop makes them. */
export const anyLoop: TimeSlice = /* @__PURE__ */ new TimeSlice(CALLS_STRIDE);

function heldUntil<T>(turn: Promise<void>, outcome: Promise<T>): Promise<T> {
  return outcome.finally(() => turn);
}

/**
 * Delays a call's result while timers get their turn. The call has had its effect already, so the delay changes no
 * state and no outcome.
 */
export function paced<T>(outcome: Promise<T>): Promise<T> {
  const turn = anyLoop.hold();
  return turn === undefined ? outcome : heldUntil(turn, outcome);
}

/** The body of a method that waits. It rejects if `wait` throws. */
export function pacedAttempt<T>(wait: () => Awaitable<T>): Promise<T> {
  return paced(attempt(wait));
}
