/**
 * Bounds the waiting jobs of each group. It is also the line of the `put`s that wait for room.
 *
 * A job has a place in its group while it is in line or between attempts. A `put` first waits for such a place,
 * and then keeps it while it waits for room in the queue. So a full group holds up the `put`s of no other.
 */
import { Fifo, type Line } from '../core/waiting/line.js';
import { KeyTable } from '../primitives/limits/key-table.js';
import type { Putter } from './waiters.js';

interface GroupedJob {
  readonly more: { readonly group: unknown; hasPlace: boolean };
}

class Places<Job> {
  taken = 0;
  /** The `put`s that wait for a place in this group. There are some only while all places are taken. */
  readonly putters = new Fifo<Putter<Job>>();

  constructor(readonly review: () => void) {}

  get neededUntil(): number {
    return this.taken > 0 ? Infinity : -Infinity;
  }
}

export class GroupRoom<Job extends GroupedJob> implements Line<Putter<Job>> {
  readonly maxSize: number;
  readonly #groups = new KeyTable<unknown, Places<Job>>((review) => new Places(review));
  readonly #placed = new Fifo<Putter<Job>>();
  readonly #unplaced = new Map<Putter<Job>, Places<Job>>();

  constructor(maxSize: number) {
    this.maxSize = maxSize;
  }

  get size(): number {
    return this.#placed.size + this.#unplaced.size;
  }

  hasRoomFor({ more }: Job): boolean {
    return (this.#groups.peek(more.group)?.taken ?? 0) < this.maxSize;
  }

  /** A job that the queue has accepted gets its place even in a full group, as when it is retried. */
  enter({ more }: Job): void {
    if (more.hasPlace) return;
    more.hasPlace = true;
    this.#groups.use(more.group).taken++;
  }

  leave({ more }: Job): void {
    if (!more.hasPlace) return;
    more.hasPlace = false;
    const places = this.#groups.use(more.group);
    const next = --places.taken < this.maxSize ? places.putters.peek() : undefined;
    if (next === undefined) return places.review();
    this.remove(next);
    this.push(next);
  }

  push(putter: Putter<Job>): void {
    const job = putter.payload;
    if (this.hasRoomFor(job)) {
      this.enter(job);
      return this.#placed.push(putter);
    }
    const places = this.#groups.use(job.more.group);
    places.putters.push(putter);
    this.#unplaced.set(putter, places);
  }

  restore(putter: Putter<Job>): void {
    this.#placed.restore(putter);
  }

  /** The first `put` that has got a place in its group. */
  peek(): Putter<Job> | undefined {
    return this.#placed.peek();
  }

  remove(putter: Putter<Job>): void {
    (this.#unplaced.get(putter)?.putters ?? this.#placed).remove(putter);
    this.#unplaced.delete(putter);
  }

  *[Symbol.iterator](): Iterator<Putter<Job>> {
    yield* this.#placed;
    yield* this.#unplaced.keys();
  }
}
