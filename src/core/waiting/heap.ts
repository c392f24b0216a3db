import { checkNumber } from '../check.js';
import type { Line, Member } from './line.js';

/** The rank of a priority. Having none goes first, even before `-Infinity`. */
export function rankOf(priority: number | undefined): number {
  if (priority === undefined) return -Infinity;
  return Math.max(checkNumber('priority', priority), -Number.MAX_VALUE);
}

const FIRST_ROOM = 4;
const ARITY = 4;

/**
 * An indexed heap: lowest rank first, then oldest first.
 *
 * A member keeps one seat number, its `index`, for as long as it is in the heap, and only numbers
 * are moved about. Moving the members themselves would miss the cache at every level.
 */
export class Heap<T extends Member> implements Line<T> {
  size = 0;
  /** By seat. */
  #members: (T | undefined)[] = [];
  /** By seat: its place in the heap. */
  #places: number[] = [];
  /** By place: the seat. Those past `size` are free. */
  #seats: number[] = [];
  /** By place: the rank, then the age. */
  #keys = new Float64Array(2 * FIRST_ROOM);
  #arrivals = 0;

  push(member: T, rank: number, age = this.#arrivals++): void {
    const place = this.size++;
    if (place === this.#seats.length) this.#addSeat();
    member.index = this.#seats[place]!;
    this.#members[member.index] = member;
    this.#sift(place, member.index, rank, age);
  }

  peek(): T | undefined {
    return this.size === 0 ? undefined : this.#members[this.#seats[0]!];
  }

  remove(member: T): void {
    const seat = member.index;
    const last = --this.size;
    const place = this.#places[seat]!;
    if (place !== last)
      this.#sift(place, this.#seats[last]!, this.#keys[2 * last]!, this.#keys[2 * last + 1]!);
    this.#seats[last] = seat;
    this.#members[seat] = undefined;
    member.index = -1;
    if (last === 0 && this.#seats.length > 1024) this.#shrink();
  }

  /** Moves a member to a new rank. It keeps its age. */
  rerank(member: T, rank: number): void {
    const place = this.#places[member.index]!;
    this.#sift(place, member.index, rank, this.#keys[2 * place + 1]!);
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let place = 0; place < this.size; place++) yield this.#members[this.#seats[place]!]!;
  }

  #addSeat(): void {
    const seat = this.#seats.length;
    this.#seats.push(seat);
    this.#places.push(seat);
    if (2 * seat < this.#keys.length) return;
    const keys = new Float64Array(4 * seat);
    keys.set(this.#keys);
    this.#keys = keys;
  }

  #shrink(): void {
    this.#members = [];
    this.#places = [];
    this.#seats = [];
    this.#keys = new Float64Array(2 * FIRST_ROOM);
  }

  /** Moves the hole at `place` up or down to where `seat` belongs, and puts it there. */
  #sift(place: number, seat: number, rank: number, age: number): void {
    const keys = this.#keys;
    const { size } = this;
    while (place > 0) {
      const parent = ((place - 1) / ARITY) | 0;
      if (precedes(keys, parent, rank, age)) break;
      this.#put(place, this.#seats[parent]!, keys[2 * parent]!, keys[2 * parent + 1]!);
      place = parent;
    }
    for (let first = ARITY * place + 1; first < size; first = ARITY * place + 1) {
      let best = first;
      for (let child = first + 1; child < first + ARITY && child < size; child++) {
        if (precedes(keys, child, keys[2 * best]!, keys[2 * best + 1]!)) best = child;
      }
      if (!precedes(keys, best, rank, age)) break;
      this.#put(place, this.#seats[best]!, keys[2 * best]!, keys[2 * best + 1]!);
      place = best;
    }
    this.#put(place, seat, rank, age);
  }

  #put(place: number, seat: number, rank: number, age: number): void {
    this.#seats[place] = seat;
    this.#places[seat] = place;
    this.#keys[2 * place] = rank;
    this.#keys[2 * place + 1] = age;
  }
}

function precedes(keys: Float64Array, place: number, rank: number, age: number): boolean {
  const own = keys[2 * place]!;
  return own < rank || (own === rank && keys[2 * place + 1]! < age);
}
