/** A node carries its own place in line, so it can leave from anywhere without a search. */
export interface LineNode {
  prev: this | undefined;
  next: this | undefined;
  index: number;
}

/** A base for nodes. Those on a hot path spell out the fields: V8 does not inline `super()`. */
export class Linked implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
}

/** An order of service. Iteration visits every node, in no promised order. */
export interface Line<T> extends Iterable<T> {
  readonly size: number;
  /** A lower rank goes first, in a line that has ranks. */
  push(node: T, rank: number): void;
  /** Puts a node that was taken out back before its equals. */
  restore(node: T, rank: number): void;
  peek(): T | undefined;
  /** The node must be in this line. */
  remove(node: T): void;
  /** Moves a node that is in this line to a new rank, in a line that has ranks. */
  rerank?(node: T, rank: number): void;
}

/** First in, first out, with every operation in O(1). */
export class Fifo<T extends LineNode> implements Line<T> {
  size = 0;
  #head: T | undefined;
  #tail: T | undefined;

  push(node: T): void {
    const tail = this.#tail;
    node.prev = tail;
    if (tail === undefined) this.#head = node;
    else tail.next = node;
    this.#tail = node;
    this.size++;
  }

  restore(node: T): void {
    const head = this.#head;
    if (head === undefined) return this.push(node);
    node.next = head;
    head.prev = this.#head = node;
    this.size++;
  }

  /** The node must be in this line or in none. */
  has(node: T): boolean {
    return node.prev !== undefined || this.#head === node;
  }

  get last(): T | undefined {
    return this.#tail;
  }

  peek(): T | undefined {
    return this.#head;
  }

  remove(node: T): void {
    const { prev, next } = node;
    if (prev === undefined) this.#head = next;
    else prev.next = next;
    if (next === undefined) this.#tail = prev;
    else next.prev = prev;
    node.prev = node.next = undefined;
    this.size--;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let node = this.#head; node !== undefined; node = node.next) yield node;
  }
}
