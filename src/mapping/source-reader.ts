import { noop } from '../core/promises.js';
import { LEND, type Lender, type Loan } from './loans.js';
import { ReadAhead } from './read-ahead.js';
import type { Source } from './types.js';

export type Pulled = IteratorResult<unknown> & Partial<Pick<Loan, 'giveBack'>>;

/** One pass over a sync or async source. */
export class SourceReader {
  readonly isAsync: boolean;
  /** Whether the items that it gives can be given back. */
  readonly lends: boolean;
  /** A `next` is under way. */
  isPulling = false;
  /** Set while the source is open. */
  #iterator: ((Iterator<unknown> | AsyncIterator<unknown>) & Partial<Lender>) | undefined;
  #pull: Promise<Pulled> | undefined;

  readonly #readAhead: ReadAhead | undefined;

  /** Only an async source that does not lend is read ahead, as only that can be slow. */
  constructor(source: Source<unknown>, readAhead = 0) {
    this.isAsync = Symbol.asyncIterator in Object(source);
    this.#iterator = this.isAsync
      ? (source as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (source as Iterable<unknown>)[Symbol.iterator]();
    this.lends = LEND in this.#iterator;
    if (readAhead > 0 && this.isAsync && !this.lends)
      this.#iterator = this.#readAhead = new ReadAhead(
        this.#iterator as AsyncIterator<unknown>,
        readAhead,
      );
  }

  /** Whether the source is working on an item. A generator does not close until it has given that. */
  get isBusy(): boolean {
    return this.isPulling || this.#readAhead?.isPulling === true;
  }

  /** Pass what it gives, once that is awaited, to `took`. */
  next(): Pulled | Promise<Pulled> {
    this.isPulling = true;
    return this.lends ? (this.#pull = this.#iterator![LEND]!()) : this.#iterator!.next();
  }

  took(pulled: Pulled): void {
    this.isPulling = false;
    if (pulled.done) this.ended();
  }

  /** The source has ended or thrown, and needs no closing. */
  ended(): void {
    this.isPulling = false;
    this.#iterator = undefined;
  }

  async close(): Promise<void> {
    const iterator = this.#iterator;
    this.#iterator = undefined;
    // A sync source cannot be closed from inside its own `next`.
    if (this.isPulling && !this.lends) await Promise.resolve();
    await iterator?.return?.();
  }

  /** After `close`: gives back `unstarted`, oldest first, and behind them an item that is on its way. */
  async giveBack(unstarted: Pulled[]): Promise<void> {
    if (this.isPulling) (await this.#pull!.catch(noop))?.giveBack?.();
    for (const pulled of unstarted.toReversed()) pulled.giveBack!();
  }
}
