import { checkNumber } from '../check.js';
import type { Line, LineNode } from './line.js';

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
 * A node keeps one id, its `index`, for as long as it is in the heap, and only numbers
 * are moved about. Moving the nodes themselves would miss the cache at every level.
 */
export class Heap<T extends LineNode> implements Line<T> {
  size = 0;
  /** By id. */
  #nodes: (T | undefined)[] = [];
  /** By id: its place in the heap. */
  #places: number[] = [];
  /** By place: the id. Those past `size` are free. */
  #ids: number[] = [];
  /** By place: the rank, then the age. */
  #keys = new Float64Array(2 * FIRST_ROOM);
  #arrivals = 0;
  #earliest = 0;

  push(node: T, rank: number, age = this.#arrivals++): void {
    const place = this.size++;
    if (place === this.#ids.length) this.#addId();
    node.index = this.#ids[place]!;
    this.#nodes[node.index] = node;
    this.#sift(place, node.index, rank, age);
  }

  restore(node: T, rank: number): void {
    this.push(node, rank, --this.#earliest);
  }

  peek(): T | undefined {
    return this.size === 0 ? undefined : this.#nodes[this.#ids[0]!];
  }

  remove(node: T): void {
    const id = node.index;
    const last = --this.size;
    const place = this.#places[id]!;
    if (place !== last)
      this.#sift(place, this.#ids[last]!, this.#keys[2 * last]!, this.#keys[2 * last + 1]!);
    this.#ids[last] = id;
    this.#nodes[id] = undefined;
    node.index = -1;
    if (last === 0 && this.#ids.length > 1024) this.#shrink();
  }

  /** Moves a node to a new rank. It keeps its age. */
  rerank(node: T, rank: number): void {
    const place = this.#places[node.index]!;
    this.#sift(place, node.index, rank, this.#keys[2 * place + 1]!);
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let place = 0; place < this.size; place++) yield this.#nodes[this.#ids[place]!]!;
  }

  #addId(): void {
    const id = this.#ids.length;
    this.#ids.push(id);
    this.#places.push(id);
    if (2 * id < this.#keys.length) return;
    const keys = new Float64Array(4 * id);
    keys.set(this.#keys);
    this.#keys = keys;
  }

  #shrink(): void {
    this.#nodes = [];
    this.#places = [];
    this.#ids = [];
    this.#keys = new Float64Array(2 * FIRST_ROOM);
  }

  /** Moves the hole at `place` up or down to where `id` belongs, and puts it there. */
  #sift(place: number, id: number, rank: number, age: number): void {
    const keys = this.#keys;
    const { size } = this;
    while (place > 0) {
      const parent = ((place - 1) / ARITY) | 0;
      if (precedes(keys, parent, rank, age)) break;
      this.#put(place, this.#ids[parent]!, keys[2 * parent]!, keys[2 * parent + 1]!);
      place = parent;
    }
    for (let first = ARITY * place + 1; first < size; first = ARITY * place + 1) {
      let best = first;
      for (let child = first + 1; child < first + ARITY && child < size; child++) {
        if (precedes(keys, child, keys[2 * best]!, keys[2 * best + 1]!)) best = child;
      }
      if (!precedes(keys, best, rank, age)) break;
      this.#put(place, this.#ids[best]!, keys[2 * best]!, keys[2 * best + 1]!);
      place = best;
    }
    this.#put(place, id, rank, age);
  }

  #put(place: number, id: number, rank: number, age: number): void {
    this.#ids[place] = id;
    this.#places[id] = place;
    this.#keys[2 * place] = rank;
    this.#keys[2 * place + 1] = age;
  }
}

function precedes(keys: Float64Array, place: number, rank: number, age: number): boolean {
  const own = keys[2 * place]!;
  return own < rank || (own === rank && keys[2 * place + 1]! < age);
}
