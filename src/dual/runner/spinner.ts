import { builtin } from '../../core/node.js';

/** About 200 microseconds: enough for the other thread to wake up and answer. */
const SPINS = 12_000;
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

  /** Says whether `cells[index]` is no longer `seen`. */
  spin(cells: Int32Array, index: number, seen: number): boolean {
    if (Atomics.load(cells, index) !== seen) return true;
    if (!this.#canSpin) return false;
    if (this.#resting > 0) {
      this.#resting--;
      return false;
    }
    for (let i = 0; i < SPINS; i++) {
      if (Atomics.load(cells, index) !== seen) {
        this.#rest >>= 1;
        return true;
      }
    }
    this.#resting = this.#rest;
    this.#rest = Math.min(2 * this.#rest + 1, LONGEST_REST);
    return false;
  }
}
