import { Fifo, Linked } from '../../core/waiting/line.js';

class Slot<Key, Value> extends Linked {
  constructor(
    readonly key: Key,
    readonly value: Value,
  ) {
    super();
  }
}

/** A map of at most `max` entries, which drops the one that was read or written longest ago. */
export class RecentlyUsed<Key, Value> {
  readonly #max: number;
  readonly #slots = new Map<Key, Slot<Key, Value>>();
  #order = new Fifo<Slot<Key, Value>>();

  constructor(max: number) {
    this.#max = max;
  }

  keys(): Iterable<Key> {
    return this.#slots.keys();
  }

  get(key: Key): Value | undefined {
    const slot = this.#slots.get(key);
    if (slot === undefined) return undefined;
    this.#order.remove(slot);
    this.#order.push(slot);
    return slot.value;
  }

  set(key: Key, value: Value): void {
    const slot = new Slot(key, value);
    this.delete(key);
    this.#slots.set(key, slot);
    this.#order.push(slot);
    if (this.#slots.size > this.#max) this.delete(this.#order.peek()!.key);
  }

  delete(key: Key): boolean {
    const slot = this.#slots.get(key);
    if (slot !== undefined) this.#order.remove(slot);
    return this.#slots.delete(key);
  }

  clear(): void {
    this.#slots.clear();
    this.#order = new Fifo();
  }
}
