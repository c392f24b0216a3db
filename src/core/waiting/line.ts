/** A member carries its own place in line, so it can leave from anywhere without a search. */
export interface Member {
  prev: this | undefined;
  next: this | undefined;
  index: number;
}

/** A base for members. Those on a hot path spell out the fields: V8 does not inline `super()`. */
export class Linked implements Member {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
}

/** An order of service. Iteration visits every member, in no promised order. */
export interface Line<T> extends Iterable<T> {
  readonly size: number;
  /** A lower rank goes first, in a line that has ranks. */
  push(member: T, rank: number): void;
  peek(): T | undefined;
  /** The member must be in this line. */
  remove(member: T): void;
}

/** First in, first out, with every operation in O(1). */
export class Fifo<T extends Member> implements Line<T> {
  size = 0;
  protected head: T | undefined;
  protected tail: T | undefined;

  push(member: T): void {
    const tail = this.tail;
    member.prev = tail;
    if (tail === undefined) this.head = member;
    else tail.next = member;
    this.tail = member;
    this.size++;
  }

  peek(): T | undefined {
    return this.head;
  }

  remove(member: T): void {
    const { prev, next } = member;
    if (prev === undefined) this.head = next;
    else prev.next = next;
    if (next === undefined) this.tail = prev;
    else next.prev = prev;
    member.prev = member.next = undefined;
    this.size--;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let member = this.head; member !== undefined; member = member.next) yield member;
  }
}
