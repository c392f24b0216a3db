/** The consumer's side of a mapping: an array to await, or a stream to read. */
import { noop, promiseFor, type Resolvers } from '../core/promises.js';
import type { CancelScope } from '../core/waiting/cancel-scope.js';
import { Fifo, Linked } from '../core/waiting/line.js';
import type { MapResult } from './types.js';

const MOST_RESERVED = 1_000_000;

/** A `next` that waits. */
class Reader extends Linked implements Resolvers {
  resolve: Resolvers['resolve'] = noop;
  reject: Resolvers['reject'] = noop;
}

export class Outcomes {
  /** How many outcomes a reader has taken. `Infinity` when they all go into an array. */
  taken = 0;
  /** How many outcomes there will probably be. An array that has room for them need not be copied as it grows. */
  expected = 0;
  /** Tells the mapping that a consumer has come, or has made room. */
  onDemand: () => void = noop;
  /** Stops the mapping, which then ends the outcomes. */
  onBreak: () => Promise<void> | void = noop;
  /** The mapping's scope, once the mapping has begun. */
  scope: CancelScope | undefined;
  readonly #ordered: boolean;
  #added = 0;
  #array: unknown[] | undefined;
  #buffer: Map<number, unknown> | undefined;
  #ending: { ok: boolean; reason?: unknown } | undefined;
  /** The reader has left its loop, and must not be given a failure. */
  #isLeft = false;
  #all: Promise<unknown[]> | undefined;
  readonly #collector: Resolvers = { resolve: noop, reject: noop };
  readonly #readers = new Fifo<Reader>();
  /** Undefined once the reader has been told of the end. */
  #signal: AbortSignal | undefined;

  constructor(ordered: boolean, signal: AbortSignal | undefined) {
    this.#signal = signal;
    this.#ordered = ordered;
  }

  add(index: number, outcome: unknown): void {
    const place = this.#ordered ? index : this.#added;
    const array = this.#array;
    this.#added++;
    if (array === undefined) {
      this.#buffer!.set(place, outcome);
      return this.#serve();
    }
    // Filling the gap keeps V8 from making a dictionary of it when an item finishes early.
    while (array.length < place) array.push(undefined);
    array[place] = outcome;
  }

  end(): void {
    // The source may have shrunk since it was measured.
    if (this.#array !== undefined) this.#array.length = this.#added;
    this.#ending ??= { ok: true };
    this.#serve();
  }

  fail(reason: unknown): void {
    if (this.#ending !== undefined) return;
    this.#ending = { ok: this.#isLeft, reason };
    this.#serve();
  }

  /** Drops the outcomes that a reader has yet to take. */
  discard(): void {
    this.#buffer?.clear();
  }

  all(): Promise<unknown[]> {
    if (this.#all !== undefined) return this.#all;
    if (this.#buffer !== undefined) return Promise.reject(usedTwice());
    this.#array = Object.assign([], { length: Math.min(this.expected, MOST_RESERVED) });
    this.taken = Infinity;
    this.#all = promiseFor(this.#collector);
    this.#serve();
    this.onDemand();
    return this.#all;
  }

  stream(): AsyncIterableIterator<unknown> {
    if (this.#array !== undefined || this.#buffer !== undefined) throw usedTwice();
    const buffer = (this.#buffer = new Map());
    const iterator: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => iterator,
      next: () => {
        this.#noticeAbort();
        const reader = new Reader();
        const promise = promiseFor<IteratorResult<unknown>>(reader);
        this.#readers.push(reader);
        this.#serve();
        this.onDemand();
        return promise;
      },
      return: async (value?: unknown) => {
        buffer.clear();
        this.#signal = undefined;
        this.#isLeft = true;
        this.#ending &&= { ok: true };
        await this.onBreak();
        return { done: true, value };
      },
    };
    return iterator;
  }

  /** A mapping that has ended hears of no abort, but its reader may still have much to take. */
  #noticeAbort(): void {
    if (!this.#signal?.aborted || this.#ending === undefined) return;
    this.discard();
    if (this.#ending.ok) this.#ending = { ok: false, reason: this.#signal.reason };
  }

  #reject(consumer: Resolvers, reason: unknown): void {
    if (this.scope === undefined) consumer.reject(reason);
    else this.scope.reject(consumer, reason);
  }

  #nextReader(): Reader {
    const reader = this.#readers.peek()!;
    this.#readers.remove(reader);
    return reader;
  }

  #serve(): void {
    const buffer = this.#buffer;
    if (buffer === undefined) {
      if (this.#ending?.ok) this.#collector.resolve(this.#array);
      else if (this.#ending) this.#reject(this.#collector, this.#ending.reason);
      return;
    }
    // Results that were ready before a failure are still delivered.
    while (this.#readers.size > 0 && buffer.has(this.taken)) {
      this.#nextReader().resolve({ done: false, value: buffer.get(this.taken) });
      buffer.delete(this.taken++);
    }
    while (this.#readers.size > 0 && this.#ending !== undefined) {
      const reader = this.#nextReader();
      if (this.#ending.ok) reader.resolve({ done: true, value: undefined });
      else this.#reject(reader, this.#ending.reason);
      this.#ending = { ok: true };
      this.#signal = undefined;
    }
  }
}

function usedTwice(): TypeError {
  return new TypeError('the result of map can be awaited or streamed once, and is already in use');
}

export function toMapResult(outcomes: Outcomes): MapResult<unknown> {
  return {
    // oxlint-disable-next-line no-thenable -- awaiting it is the point
    then: (fulfilled, rejected) => outcomes.all().then(fulfilled, rejected),
    catch: (rejected) => outcomes.all().catch(rejected),
    finally: (callback) => outcomes.all().finally(callback),
    [Symbol.asyncIterator]: () => outcomes.stream(),
    [Symbol.toStringTag]: 'MapResult',
  };
}

export function settled(ok: boolean, outcome: unknown): PromiseSettledResult<unknown> {
  return ok ? { status: 'fulfilled', value: outcome } : { status: 'rejected', reason: outcome };
}
