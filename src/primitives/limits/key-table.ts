/**
 * The one table of keys: for keyed limits, a queue's groups and the servers of `limitFetch`. A key's value is made on
 * first use, and vanishes once it is as good as new. For a rate, that is some time after its last use.
 */
import { now } from '../../core/clock.js';
import { Heap } from '../../core/waiting/heap.js';
import { Linked } from '../../core/waiting/line.js';

const SOONEST_SWEEP_MS = 250;
const LATEST_SWEEP_MS = 60_000;

export interface Kept {
  /**
   * The time from which the value may be dropped, unless it is used again. It is `Infinity` while in use, and
   * `-Infinity` to drop it at once.
   */
  readonly neededUntil: number;
}

/**
 * Makes a key's value, which must call `review` whenever it may have become idle. Once the value is dropped,
 * `review` does nothing.
 */
export type Make<Key, Value> = (review: () => void, key: Key) => Value;

/** For values that are worth keeping for longer than they are needed. */
export interface Lingering {
  readonly ms: number;
  /** Beyond this many keys, those that have lingered longest are dropped. */
  readonly mostKeys: number;
}

class Entry<Key, Value> extends Linked {
  value!: Value;
  lapsesAt = Infinity;

  constructor(readonly key: Key) {
    super();
  }
}

export class KeyTable<Key, Value extends Kept> {
  readonly #make: Make<Key, Value>;
  readonly #lingering: Lingering | undefined;
  readonly #entries = new Map<Key, Entry<Key, Value>>();
  readonly #idle = new Heap<Entry<Key, Value>>();
  #isSweepDue = false;

  constructor(make: Make<Key, Value>, lingering?: Lingering) {
    this.#make = make;
    this.#lingering = lingering;
  }

  get size(): number {
    this.#sweep();
    return this.#entries.size;
  }

  *values(): Generator<Value> {
    for (const { value } of this.#entries.values()) yield value;
  }

  peek(key: Key): Value | undefined {
    return this.#entries.get(key)?.value;
  }

  /** The value of `key`, which stays at least until its next review. */
  use(key: Key): Value {
    this.#sweep();
    let entry = this.#entries.get(key);
    if (entry === undefined) {
      entry = new Entry(key);
      entry.value = this.#make(this.#review.bind(this, entry), key);
      this.#entries.set(key, entry);
    } else if (entry.index >= 0) this.#idle.remove(entry);
    return entry.value;
  }

  /** Like `use`, with a review afterwards. So a request that is refused leaves no idle value behind. */
  during<T>(key: Key, act: (value: Value) => T): T {
    const value = this.use(key);
    const entry = this.#entries.get(key)!;
    try {
      return act(value);
    } finally {
      this.#review(entry);
    }
  }

  #review(entry: Entry<Key, Value>): void {
    const { ms = 0, mostKeys = Infinity } = this.#lingering ?? {};
    const lapsesAt = entry.value.neededUntil + ms;
    if (entry.index >= 0) this.#idle.remove(entry);
    if (lapsesAt === Infinity || this.#entries.get(entry.key) !== entry) return;
    if (lapsesAt === -Infinity || lapsesAt <= now()) return void this.#entries.delete(entry.key);
    this.#idle.push(entry, (entry.lapsesAt = lapsesAt));
    if (this.#entries.size > mostKeys) this.#shrink(mostKeys, now() + ms);
    this.#sweepLater();
  }

  /** Drops idle keys that would lapse by `time`, the soonest first, until at most `most` keys are left. */
  #shrink(most: number, time: number): void {
    for (
      let entry = this.#idle.peek();
      entry && entry.lapsesAt <= time && this.#entries.size > most;
      entry = this.#idle.peek()
    ) {
      this.#idle.remove(entry);
      this.#entries.delete(entry.key);
    }
  }

  #sweep(): void {
    if (this.#idle.size > 0) this.#shrink(0, now());
  }

  /** Frees the memory if the table is never used again. This kind of timer holds neither the process nor a fake clock. */
  #sweepLater(): void {
    if (this.#isSweepDue || this.#idle.size === 0) return;
    this.#isSweepDue = true;
    const ms = Math.min(
      Math.max(this.#idle.peek()!.lapsesAt - now(), SOONEST_SWEEP_MS),
      LATEST_SWEEP_MS,
    );
    AbortSignal.timeout(Math.ceil(ms)).addEventListener(
      'abort',
      KeyTable.#onTimer.bind(undefined, new WeakRef(this as KeyTable<unknown, Kept>)),
      { once: true },
    );
  }

  static #onTimer(reference: WeakRef<KeyTable<unknown, Kept>>): void {
    const table = reference.deref();
    if (table === undefined) return;
    table.#isSweepDue = false;
    table.#sweep();
    table.#sweepLater();
  }
}
