/** A map whose idle entries vanish, each at its own time. A rate must remember an idle key until its window has passed. */
import { now } from '../../core/clock.js';
import { Heap } from '../../core/waiting/heap.js';
import { Linked } from '../../core/waiting/line.js';

const SOONEST_SWEEP_MS = 250;
const LATEST_SWEEP_MS = 60_000;

class Entry<Key, Value> extends Linked {
  lapsesAt = Infinity;

  constructor(
    readonly key: Key,
    readonly value: Value,
  ) {
    super();
  }
}

export class LapsingMap<Key, Value> {
  readonly #entries = new Map<Key, Entry<Key, Value>>();
  readonly #idle = new Heap<Entry<Key, Value>>();
  #isSweepDue = false;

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

  /** The value of `key`, which stays until `release`. */
  use(key: Key, make: () => Value): Value {
    this.#sweep();
    let entry = this.#entries.get(key);
    if (entry === undefined) this.#entries.set(key, (entry = new Entry(key, make())));
    else if (entry.index >= 0) this.#idle.remove(entry);
    return entry.value;
  }

  /** Drops `key` at `lapsesAt`, unless it is used before. */
  release(key: Key, lapsesAt: number): void {
    const entry = this.#entries.get(key);
    if (entry === undefined) return;
    if (entry.index >= 0) this.#idle.remove(entry);
    if (lapsesAt <= now()) return void this.#entries.delete(key);
    this.#idle.push(entry, (entry.lapsesAt = lapsesAt));
    this.#sweepLater();
  }

  /** Drops idle keys that would lapse by `time`, the soonest first, until at most `most` keys are left. */
  shrink(most: number, time: number): void {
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
    if (this.#idle.size > 0) this.shrink(0, now());
  }

  /** Frees the memory if the map is never used again. This kind of timer holds neither the process nor a fake clock. */
  #sweepLater(): void {
    if (this.#isSweepDue || this.#idle.size === 0) return;
    this.#isSweepDue = true;
    const ms = Math.min(
      Math.max(this.#idle.peek()!.lapsesAt - now(), SOONEST_SWEEP_MS),
      LATEST_SWEEP_MS,
    );
    AbortSignal.timeout(Math.ceil(ms)).addEventListener(
      'abort',
      LapsingMap.#onTimer.bind(undefined, new WeakRef(this)),
      { once: true },
    );
  }

  static #onTimer(reference: WeakRef<LapsingMap<unknown, unknown>>): void {
    const map = reference.deref();
    if (map === undefined) return;
    map.#isSweepDue = false;
    map.#sweep();
    map.#sweepLater();
  }
}
