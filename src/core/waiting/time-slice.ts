/**
 * Lets timers fire during a long run of work that needs no I/O. Such a run is one chain of
 * microtasks, in which no timeout could ever come.
 */
import { now, realNow } from '../clock.js';
import { builtin, isNode } from '../node.js';

const SLICE_MS = 20;
/** Quick steps read the clock only this often. */
const LONGEST_STRIDE = 16;

let slice = { start: -Infinity, startOnUsersClock: -Infinity, turns: NaN };
let turning: Promise<void> | undefined;

/** How often the event loop has turned. Where the runtime does not tell, it seems to stand still. */
function turnsSoFar(): number {
  const timing = isNode() ? builtin('perf_hooks').performance.nodeTiming : undefined;
  return timing?.uvMetricsInfo?.loopCount ?? 0;
}

function beginSlice(): void {
  slice = { start: realNow(), startOnUsersClock: now(), turns: turnsSoFar() };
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

async function letLoopTurn(): Promise<void> {
  // The first may arrive before the loop has come round to its timers.
  await nextMessage();
  await nextMessage();
  turning = undefined;
  beginSlice();
}

function endSlice(): void {
  // A fake clock stands still. Its timers need no turn, and tests need the same order every time.
  const isStarved = turnsSoFar() === slice.turns && now() - slice.startOnUsersClock > SLICE_MS / 2;
  if (isStarved) turning = letLoopTurn();
  else beginSlice();
}

/** One for each loop. */
export class TimeSlice {
  #stepsLeft = 0;
  #stride = 1;
  #lookedAt = -Infinity;

  /** Call it before each step. If it returns a promise, await that first. */
  step(): Promise<void> | undefined {
    return --this.#stepsLeft > 0 ? undefined : this.#look();
  }

  #look(): Promise<void> | undefined {
    const time = realNow();
    this.#stride = time - this.#lookedAt < 1 ? Math.min(2 * this.#stride, LONGEST_STRIDE) : 1;
    this.#lookedAt = time;
    if (turning === undefined && time - slice.start >= SLICE_MS) endSlice();
    this.#stepsLeft = turning === undefined ? this.#stride : 0;
    return turning;
  }
}
