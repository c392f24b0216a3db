import { checkNumber } from './check.js';
import type { Line, Member } from './line.js';

/** The rank of a priority. No priority goes before every number, even before `-Infinity`. */
export function rankOf(priority: number | undefined): number {
  if (priority === undefined) return -Infinity;
  return Math.max(checkNumber('priority', priority), -Number.MAX_VALUE);
}

/**
 * An indexed binary heap: lowest rank first, then oldest first. Ranks and ages lie in arrays of
 * their own, so that a comparison follows no pointer.
 */
export class Heap<T extends Member> implements Line<T> {
  #members: T[] = [];
  #ranks: number[] = [];
  #ages: number[] = [];
  #arrivals = 0;

  get size(): number {
    return this.#members.length;
  }

  push(member: T, rank: number): void {
    const age = this.#arrivals++;
    this.#members.push(member);
    this.#ranks.push(rank);
    this.#ages.push(age);
    this.#sift(this.#members.length - 1, member, rank, age);
  }

  peek(): T | undefined {
    return this.#members[0];
  }

  remove(member: T): void {
    const last = this.#members.pop()!;
    const rank = this.#ranks.pop()!;
    const age = this.#ages.pop()!;
    if (last !== member) this.#sift(member.index, last, rank, age);
    member.index = -1;
    // Popping does not always give an array's storage back.
    if (this.#members.length === 0 && this.#arrivals > 1024) {
      this.#members = [];
      this.#ranks = [];
      this.#ages = [];
      this.#arrivals = 0;
    }
  }

  /** Moves a member to a new rank. It keeps its age. */
  rerank(member: T, rank: number): void {
    this.#sift(member.index, member, rank, this.#ages[member.index]!);
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#members[Symbol.iterator]();
  }

  /** Moves the hole at `index` up or down to where `member` belongs, and puts it there. */
  #sift(index: number, member: T, rank: number, age: number): void {
    const ranks = this.#ranks;
    const ages = this.#ages;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (this.#precedes(parent, rank, age)) break;
      this.#place(index, this.#members[parent]!, ranks[parent]!, ages[parent]!);
      index = parent;
    }
    for (let child = 2 * index + 1; child < ranks.length; child = 2 * index + 1) {
      if (child + 1 < ranks.length && this.#precedes(child + 1, ranks[child]!, ages[child]!))
        child++;
      if (!this.#precedes(child, rank, age)) break;
      this.#place(index, this.#members[child]!, ranks[child]!, ages[child]!);
      index = child;
    }
    this.#place(index, member, rank, age);
  }

  #precedes(index: number, rank: number, age: number): boolean {
    const own = this.#ranks[index]!;
    return own < rank || (own === rank && this.#ages[index]! < age);
  }

  #place(index: number, member: T, rank: number, age: number): void {
    this.#members[index] = member;
    this.#ranks[index] = rank;
    this.#ages[index] = age;
    member.index = index;
  }
}
