/** When the caller and the worker spin rather than sleep. */
import { realNow } from '../../../core/clock.js';
import { builtin } from '../../../core/node.js';
import { SPIN_PROBE } from './protocol.js';

/** About 200 microseconds: enough for the other thread to wake up and answer. */
const SPINS = 12_000;
/** About a millisecond. Linux moves no thread that has run within the last half of one. */
const PROBE_SPINS = 64_000;
/** Short enough that a passing load, such as the compiler's, does not stop spinning for long. */
const LONGEST_REST = 127;

/**
 * Waits for a cell by spinning, which beats sleeping only while the other thread has a core of its
 * own and answers quickly. Each spin in vain doubles the number of waits that go without one.
 */
export class Spinner {
  readonly #canSpin = builtin('os').availableParallelism() > 1;
  #rest = 0;
  #resting = 0;

  /** Says whether `control[index]` is no longer `seen`. */
  spin(control: Int32Array, index: number, seen: number): boolean {
    if (Atomics.load(control, index) !== seen) return true;
    if (!this.#canSpin) return false;
    const isProbe = control[SPIN_PROBE] !== 0;
    if (isProbe) this.#rest = this.#resting = 0;
    if (this.#resting > 0) {
      this.#resting--;
      return false;
    }
    for (let left = isProbe ? PROBE_SPINS : SPINS; left > 0; left--) {
      if (Atomics.load(control, index) !== seen) {
        this.#rest >>= 1;
        return true;
      }
    }
    this.#resting = this.#rest;
    this.#rest = Math.min(2 * this.#rest + 1, LONGEST_REST);
    return false;
  }
}

const MISSES = 32;
/** Calls that follow each other within this time are a tight loop. */
const QUICK_MS = 0.3;
const PROBE_MS = 5;
/** After a probe in vain, the next waits this many times what it wasted. The factor doubles. */
const LEAST_BACKOFF = 4;
const MOST_BACKOFF = 128;

/**
 * A scheduler tends to put two threads that wake each other on one core, where no spin can pay.
 * It parts them only when both stay busy. So in a tight loop of calls that spinning does not catch,
 * the caller now and then holds a probe, in which both threads spin long and without rest.
 */
export class SpinProbes {
  readonly #control: Int32Array;
  /** The misses since `#since`; in a probe, the calls. */
  #count = 0;
  #since = -Infinity;
  /** What a call took before this probe. */
  #msPerCall = 0;
  #allowedAt = 0;
  #backoff = LEAST_BACKOFF;

  constructor(control: Int32Array) {
    this.#control = control;
  }

  /** Takes in whether the caller's spin was worth it. */
  note(hasPaid: boolean): void {
    if (this.#control[SPIN_PROBE] !== 0) this.#follow(realNow());
    else if (!hasPaid && ++this.#count === MISSES) this.#consider(realNow());
  }

  #consider(time: number): void {
    this.#msPerCall = (time - this.#since) / MISSES;
    this.#enter(this.#msPerCall < QUICK_MS && time >= this.#allowedAt, time);
  }

  #follow(time: number): void {
    this.#count++;
    if (time - this.#since < PROBE_MS) return;
    const wasted = time - this.#since - this.#count * this.#msPerCall;
    this.#allowedAt = time + this.#backoff * wasted;
    this.#backoff = wasted > 0 ? Math.min(2 * this.#backoff, MOST_BACKOFF) : LEAST_BACKOFF;
    this.#enter(false, time);
  }

  #enter(isProbe: boolean, time: number): void {
    this.#control[SPIN_PROBE] = Number(isProbe);
    this.#count = 0;
    this.#since = time;
  }
}
