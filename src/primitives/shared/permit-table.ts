/**
 * Who holds and who awaits a shared semaphore. After the common head:
 *
 *   CAPACITY, NEXT_TICKET, ROWS_USED (a high-water mark), then rows of { OWNER, HELD, TICKET, WANTED }
 *
 * A thread takes a row while it holds or waits, and only it writes there. There is no lock and no
 * total, so a thread may die between any two writes, and clearing its row repairs everything.
 *
 * Safety: a taker first adds to its own HELD, then sums all rows, and backs out if the sum is too
 * high. Of two takers that race, the later writer sees both writes.
 * Fairness: a taker leaves room for what every older ticket wants. So nobody is delayed by a later
 * thread, and a busy thread that is slow to take its turn holds up only its own share.
 */
import { checkNumber } from '../../core/check.js';
import { fits } from '../semaphores/fits.js';
import { allocate, HEAD, notifyChange, type SharedKind } from './memory.js';

const CAPACITY = HEAD;
const NEXT_TICKET = HEAD + 1;
const ROWS_USED = HEAD + 2;
const ROWS = HEAD + 3;
const OWNER = 0;
const HELD = 1;
const TICKET = 2;
const WANTED = 3;
const ROW_SIZE = 4;
const MOST_ROWS = 1024;

/** Stands for `Infinity`, and bounds capacities and weights so that a count fits its cell. */
export const UNLIMITED = 2 ** 31 - 1;

function toCell(capacity: number): number {
  const fitsCell = (n: number): boolean => n < UNLIMITED || n === Infinity;
  return Math.min(
    checkNumber('capacity', capacity, 'below 2^31 - 1 across threads, or Infinity', fitsCell),
    UNLIMITED,
  );
}

export function newPermitTable(kind: SharedKind, capacity: number): Int32Array {
  const cells = allocate(kind, 3 + MOST_ROWS * ROW_SIZE);
  cells[CAPACITY] = toCell(capacity);
  // Tickets are odd, so that one is never 0, which means none, even after wrapping round.
  cells[NEXT_TICKET] = 1;
  return cells;
}

function endOfRows(cells: Int32Array): number {
  return ROWS + Atomics.load(cells, ROWS_USED) * ROW_SIZE;
}

/** Clears the rows of a thread that has ended, and returns how many permits it held. */
export function reclaim(cells: Int32Array, threadId: number): number {
  let permits = 0;
  for (let row = ROWS; row < endOfRows(cells); row += ROW_SIZE) {
    // Marked first, so that a second reclaimer cannot clear the row's next owner.
    if (Atomics.compareExchange(cells, row + OWNER, threadId + 1, -1) !== threadId + 1) continue;
    permits += Atomics.exchange(cells, row + HELD, 0);
    Atomics.store(cells, row + TICKET, 0);
    Atomics.store(cells, row + OWNER, 0);
  }
  notifyChange(cells);
  return permits;
}

/** One thread's view of the table. */
export class PermitTable {
  /** The permits that this thread holds. */
  held = 0;
  readonly cells: Int32Array;
  readonly #owner: number;
  #row = 0;
  #ticket = 0;
  /** What the ticket stands for in shared memory. 0 while the thread has stepped aside. */
  #wanted = 0;

  constructor(cells: Int32Array, threadId: number) {
    this.cells = cells;
    this.#owner = threadId + 1;
  }

  get capacity(): number {
    const capacity = Atomics.load(this.cells, CAPACITY);
    return capacity === UNLIMITED ? Infinity : capacity;
  }

  set capacity(value: number) {
    Atomics.store(this.cells, CAPACITY, toCell(value));
    notifyChange(this.cells);
  }

  get used(): number {
    const { cells } = this;
    let used = 0;
    for (let row = ROWS, end = endOfRows(cells); row < end; row += ROW_SIZE) {
      used += Atomics.load(cells, row + HELD);
    }
    return used;
  }

  /** A thread has a row only while it holds or waits. */
  get isIdle(): boolean {
    for (let row = ROWS; row < endOfRows(this.cells); row += ROW_SIZE)
      if (Atomics.load(this.cells, row + OWNER) !== 0) return false;
    return true;
  }

  /** The ids of the threads that hold permits. */
  get holders(): number[] {
    const ids: number[] = [];
    for (let row = ROWS; row < endOfRows(this.cells); row += ROW_SIZE) {
      if (Atomics.load(this.cells, row + HELD) > 0)
        ids.push(Atomics.load(this.cells, row + OWNER) - 1);
    }
    return ids;
  }

  /** Takes permits if it is this thread's turn. With `queue`, failing puts the thread in line. */
  take(weight: number, queue: boolean): boolean {
    if (fits(weight, this.#wantedAhead() + this.used, this.capacity)) {
      Atomics.add(this.cells, this.#claimRow() + HELD, weight);
      this.held += weight;
      if (fits(weight, this.used - weight, this.capacity)) {
        this.leaveLine();
        return true;
      }
      this.giveBack(weight);
    }
    if (queue && this.#wanted !== weight) this.#standInLine(weight);
    return false;
  }

  giveBack(weight: number): void {
    Atomics.sub(this.cells, this.#row + HELD, weight);
    this.held -= weight;
    this.#changed();
  }

  leaveLine(): void {
    this.stepAside();
    this.#ticket = 0;
  }

  /** Lets others pass, but keeps the ticket's number for when this thread comes back. */
  stepAside(): void {
    if (this.#wanted === 0) return;
    this.#wanted = 0;
    Atomics.store(this.cells, this.#row + TICKET, 0);
    this.#changed();
  }

  #standInLine(weight: number): void {
    const row = this.#claimRow();
    const wantsLess = weight < this.#wanted;
    this.#ticket ||= Atomics.add(this.cells, NEXT_TICKET, 2);
    Atomics.store(this.cells, row + WANTED, (this.#wanted = weight));
    Atomics.store(this.cells, row + TICKET, this.#ticket);
    if (wantsLess) notifyChange(this.cells);
  }

  #changed(): void {
    if (this.held === 0 && this.#wanted === 0) {
      Atomics.store(this.cells, this.#row + OWNER, 0);
      this.#row = 0;
    }
    notifyChange(this.cells);
  }

  #wantedAhead(): number {
    const { cells } = this;
    let wanted = 0;
    for (let row = ROWS, end = endOfRows(cells); row < end; row += ROW_SIZE) {
      const ticket = Atomics.load(cells, row + TICKET);
      if (ticket !== 0 && (this.#ticket === 0 || ((ticket - this.#ticket) | 0) < 0))
        wanted += Atomics.load(cells, row + WANTED);
    }
    return wanted;
  }

  #claimRow(): number {
    if (this.#row !== 0) return this.#row;
    const { cells } = this;
    for (let n = 0; n < MOST_ROWS; n++) {
      // The mark is raised first, so that every row with an owner lies below it.
      Atomics.compareExchange(cells, ROWS_USED, n, n + 1);
      const row = ROWS + n * ROW_SIZE;
      if (Atomics.compareExchange(cells, row + OWNER, 0, this.#owner) === 0)
        return (this.#row = row);
    }
    throw new RangeError(
      `at most ${MOST_ROWS} threads can use a shared semaphore at once. Reclaim those that have ended.`,
    );
  }
}
