/** Each source has at most one item on its way or in the inbox, and is asked for the next when that has been read. */
import { nameFrom, wrongType, type NameOptions } from '../core/check.js';
import { warn } from '../core/errors.js';
import { Subject } from '../core/observer.js';
import { attempt, noop } from '../core/promises.js';
import {
  beginWait,
  cancelOn,
  WAIT_KEYS,
  type Cancellation,
  type WaitOptions,
} from '../core/waiting/cancellation.js';
import { Fifo, Linked } from '../core/waiting/line.js';
import { TimeSlice } from '../core/waiting/time-slice.js';
import { newWaiter, WaitList } from '../core/waiting/wait-list.js';
import { LEND, type Lender, type Loan } from '../mapping/loans.js';
import { SourceReader, type Pulled } from '../mapping/source-reader.js';
import { checkSource } from '../mapping/source.js';
import type { Source } from '../mapping/types.js';
import { ItemQueue } from '../queues/items/item-queue.js';

type ItemOf<Sources> =
  Sources extends Iterable<infer One> ? (One extends Source<infer Item> ? Item : never) : never;

const END: IteratorResult<unknown> = { done: true, value: undefined };

class Arrival extends Linked {
  constructor(
    readonly reader: SourceReader,
    readonly pulled: Pulled,
  ) {
    super();
  }
}

class Merger implements AsyncIterableIterator<unknown> {
  readonly #subject: Subject;
  readonly #options: WaitOptions;
  readonly #open = new Set<SourceReader>();
  readonly #inbox = new Fifo<Arrival>();
  /** The `next` calls that wait. */
  readonly #reads: WaitList;
  readonly #slice = new TimeSlice();
  /** Undefined once they have been opened. */
  #sources: Source<unknown>[] | undefined;
  #cancellation: Cancellation | undefined;
  /** Until a read has got it. */
  #failure: { error: unknown } | undefined;
  #isStopped = false;
  declare [LEND]?: Lender[typeof LEND];

  constructor(sources: Source<unknown>[], options: NameOptions & WaitOptions) {
    const describe = (): Record<string, number> => ({
      sources: this.#open.size,
      waiting: this.#reads.size,
    });
    this.#subject = new Subject('merge', nameFrom(options, [...WAIT_KEYS]), describe, {
      transient: true,
    });
    this.#reads = new WaitList(this.#subject);
    this.#sources = sources;
    this.#options = { ...options };
    // So that a `map` of it can give back what came from a queue.
    if (sources.some((source) => source instanceof ItemQueue || LEND in Object(source)))
      this[LEND] = (): Promise<Loan> => this.#read() as Promise<Loan>;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<unknown>> {
    const { done, value } = await this.#read();
    return { done, value } as IteratorResult<unknown>;
  }

  #read(): Promise<Pulled> {
    const read = this.#reads.park<Pulled>(newWaiter({ awaits: 'an item', idle: true }));
    if (this.#sources !== undefined) this.#begin(this.#sources);
    this.#serve();
    return read;
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#sources = this.#failure = undefined;
    await this.#stop();
    return END;
  }

  #begin(sources: Source<unknown>[]): void {
    this.#sources = undefined;
    try {
      beginWait(this.#options);
      for (const source of sources) this.#open.add(new SourceReader(source));
    } catch (error) {
      return this.#fail(error);
    }
    const cancel = (reason: unknown): void => {
      this.#fail(reason);
      this.#emptyInbox();
    };
    this.#cancellation = cancelOn({ cancel }, this.#options, this.#subject);
    for (const reader of this.#open) void this.#pull(reader);
  }

  async #pull(reader: SourceReader): Promise<void> {
    try {
      const turn = this.#slice.step();
      if (turn !== undefined) await turn;
      if (this.#isStopped) return;
      const pulled = await reader.next();
      reader.took(pulled);
      if (this.#isStopped) return pulled.giveBack?.();
      if (pulled.done) this.#open.delete(reader);
      else this.#inbox.push(new Arrival(reader, pulled));
    } catch (error) {
      reader.ended();
      if (this.#isStopped) warn(`a source of ${this.#subject} failed after it had stopped`, error);
      else this.#fail(error);
    }
    this.#serve();
  }

  /** Items that came before a failure are still delivered. */
  #serve(): void {
    for (let read = this.#reads.peek(); read !== undefined; read = this.#reads.peek()) {
      const [arrival, failure] = [this.#inbox.peek(), this.#failure];
      if (arrival !== undefined) {
        this.#inbox.remove(arrival);
        this.#reads.grant(read, {
          done: false,
          value: arrival.pulled.value,
          giveBack: arrival.pulled.giveBack ?? noop,
        });
        void this.#pull(arrival.reader);
      } else if (failure !== undefined) {
        this.#failure = undefined;
        this.#reads.fail(read, failure.error);
      } else if (this.#open.size === 0) this.#reads.grant(read, END);
      else return;
    }
    if (this.#open.size === 0) this.#cancellation?.stop();
  }

  #fail(error: unknown): void {
    this.#failure = { error };
    this.#close().catch((thrown: unknown) =>
      warn(`a source of ${this.#subject} failed to close`, thrown),
    );
  }

  #stop(): Promise<unknown> {
    // A source that is a merge gives back its own items first, as they came after ours.
    const closed = this.#close();
    this.#emptyInbox();
    return closed;
  }

  /** An item that came from a `Queue` goes back there. */
  #emptyInbox(): void {
    for (let arrival = this.#inbox.last; arrival !== undefined; arrival = this.#inbox.last) {
      this.#inbox.remove(arrival);
      arrival.pulled.giveBack?.();
    }
  }

  /** A generator that is waiting for its next item does not close until that comes, so it is not awaited. */
  #close(): Promise<unknown> {
    const readers = [...this.#open];
    this.#isStopped = true;
    this.#open.clear();
    this.#cancellation?.stop();
    const closings = readers.map((reader) => {
      const [isBusy, closed] = [reader.isBusy, attempt(() => reader.close())];
      return isBusy
        ? void closed.catch((error: unknown) =>
            warn(`a source of ${this.#subject} failed to close`, error),
          )
        : closed;
    });
    this.#serve();
    return Promise.all(closings);
  }
}

/**
 * Yields the items of several sources as they come, and reads each at most one item ahead. A failure, an abort or
 * a `break` closes them all.
 */
export function merge<const Sources extends Iterable<Source<unknown>>>(
  sources: Sources,
  options: NameOptions & WaitOptions = {},
): AsyncIterableIterator<ItemOf<Sources>> {
  if (typeof sources === 'string' || typeof sources?.[Symbol.iterator] !== 'function')
    throw wrongType('sources', 'an iterable of sources, such as an array', sources);
  const all = [...sources];
  for (const source of all) checkSource(source, 'each of sources');
  return new Merger(all, options) as AsyncIterableIterator<never>;
}
