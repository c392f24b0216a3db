/**
 * Who holds and who awaits a shared semaphore. After the common head:
 *
 *   CAPACITY, NEXT_TICKET, SEATS_USED (a high-water mark), then seats of { OWNER, HELD, TICKET, WANTED }
 *
 * A thread takes a seat while it holds or waits, and only it writes there. There is no lock and no
 * total, so a thread may die between any two writes, and clearing its seat repairs everything.
 *
 * Safety: a taker first adds to its own HELD, then sums all seats, and backs out if the sum is too
 * high. Of two takers that race, the later writer sees both writes.
 * Fairness: a taker leaves room for what every older ticket wants. So nobody is delayed by a later
 * thread, and a busy thread that is slow to take its turn holds up only its own share.
 */
import { checkNumber } from '../../core/check.js';
import { fits } from '../semaphores/fits.js';
import { allocate, announce, HEAD, type SharedKind } from './memory.js';

const CAPACITY = HEAD;
const NEXT_TICKET = HEAD + 1;
const SEATS_USED = HEAD + 2;
const SEATS = HEAD + 3;
const OWNER = 0;
const HELD = 1;
const TICKET = 2;
const WANTED = 3;
const SEAT_SIZE = 4;
const MOST_SEATS = 1024;

/** Stands for `Infinity`, and bounds capacities and weights so that a count fits its cell. */
export const UNLIMITED = 2 ** 31 - 1;

function toCell(capacity: number): number {
  const fitsCell = (n: number): boolean => n < UNLIMITED || n === Infinity;
  return Math.min(
    checkNumber('capacity', capacity, 'below 2^31 - 1 across threads, or Infinity', fitsCell),
    UNLIMITED,
  );
}

export function newLedger(kind: SharedKind, capacity: number): Int32Array {
  const cells = allocate(kind, 3 + MOST_SEATS * SEAT_SIZE);
  cells[CAPACITY] = toCell(capacity);
  // Tickets are odd, so that one is never 0, which means none, even after wrapping round.
  cells[NEXT_TICKET] = 1;
  return cells;
}

function endOfSeats(cells: Int32Array): number {
  return SEATS + Atomics.load(cells, SEATS_USED) * SEAT_SIZE;
}

/** Clears the seats of a thread that has ended, and returns how many permits it held. */
export function reclaim(cells: Int32Array, threadId: number): number {
  let permits = 0;
  for (let seat = SEATS; seat < endOfSeats(cells); seat += SEAT_SIZE) {
    // Marked first, so that a second reclaimer cannot clear the seat's next owner.
    if (Atomics.compareExchange(cells, seat + OWNER, threadId + 1, -1) !== threadId + 1) continue;
    permits += Atomics.exchange(cells, seat + HELD, 0);
    Atomics.store(cells, seat + TICKET, 0);
    Atomics.store(cells, seat + OWNER, 0);
  }
  announce(cells);
  return permits;
}

/** One thread's view of the ledger. */
export class Ledger {
  /** The permits that this thread holds. */
  held = 0;
  readonly cells: Int32Array;
  readonly #owner: number;
  #seat = 0;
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
    announce(this.cells);
  }

  get used(): number {
    const { cells } = this;
    let used = 0;
    for (let seat = SEATS, end = endOfSeats(cells); seat < end; seat += SEAT_SIZE) {
      used += Atomics.load(cells, seat + HELD);
    }
    return used;
  }

  /** The ids of the threads that hold permits. */
  get holders(): number[] {
    const ids: number[] = [];
    for (let seat = SEATS; seat < endOfSeats(this.cells); seat += SEAT_SIZE) {
      if (Atomics.load(this.cells, seat + HELD) > 0)
        ids.push(Atomics.load(this.cells, seat + OWNER) - 1);
    }
    return ids;
  }

  /** Takes permits if it is this thread's turn. With `queue`, failing puts the thread in line. */
  take(weight: number, queue: boolean): boolean {
    if (fits(weight, this.#wantedAhead() + this.used, this.capacity)) {
      Atomics.add(this.cells, this.#sit() + HELD, weight);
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
    Atomics.sub(this.cells, this.#seat + HELD, weight);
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
    Atomics.store(this.cells, this.#seat + TICKET, 0);
    this.#changed();
  }

  #standInLine(weight: number): void {
    const seat = this.#sit();
    const wantsLess = weight < this.#wanted;
    this.#ticket ||= Atomics.add(this.cells, NEXT_TICKET, 2);
    Atomics.store(this.cells, seat + WANTED, (this.#wanted = weight));
    Atomics.store(this.cells, seat + TICKET, this.#ticket);
    if (wantsLess) announce(this.cells);
  }

  #changed(): void {
    if (this.held === 0 && this.#wanted === 0) {
      Atomics.store(this.cells, this.#seat + OWNER, 0);
      this.#seat = 0;
    }
    announce(this.cells);
  }

  #wantedAhead(): number {
    const { cells } = this;
    let wanted = 0;
    for (let seat = SEATS, end = endOfSeats(cells); seat < end; seat += SEAT_SIZE) {
      const ticket = Atomics.load(cells, seat + TICKET);
      if (ticket !== 0 && (this.#ticket === 0 || ((ticket - this.#ticket) | 0) < 0))
        wanted += Atomics.load(cells, seat + WANTED);
    }
    return wanted;
  }

  #sit(): number {
    if (this.#seat !== 0) return this.#seat;
    const { cells } = this;
    for (let n = 0; n < MOST_SEATS; n++) {
      // The mark is raised first, so that every seat with an owner lies below it.
      Atomics.compareExchange(cells, SEATS_USED, n, n + 1);
      const seat = SEATS + n * SEAT_SIZE;
      if (Atomics.compareExchange(cells, seat + OWNER, 0, this.#owner) === 0)
        return (this.#seat = seat);
    }
    throw new RangeError(
      `at most ${MOST_SEATS} threads can use a shared semaphore at once. Reclaim those that have ended.`,
    );
  }
}
