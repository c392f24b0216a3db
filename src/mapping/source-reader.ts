/** The one way to read a source of items, and to close it. */
import { warn } from '../core/errors.js';
import type { Subject } from '../core/observer.js';
import { attempt, isThenable, noop, type Awaitable } from '../core/promises.js';
import { LEND, type Lender, type Loan } from './loans.js';
import { ReadAhead } from './read-ahead.js';
import type { Source } from './types.js';

export type Pulled = IteratorResult<unknown> & Partial<Pick<Loan, 'giveBack'>>;

export function isAsyncSource(source: unknown): boolean {
  return Symbol.asyncIterator in Object(source);
}

/** One pass over a source. A source that has ended or thrown is never closed, and any other is closed once. */
export class SourceReader {
  readonly isAsync: boolean;
  /** Whether the items that it gives can be given back. */
  readonly lends: boolean;
  /** The latest `next` of an async source. */
  pull: Promise<Pulled> | undefined;
  readonly #owner: Subject;
  readonly #readAhead: ReadAhead | undefined;
  /** Set while the source is open. */
  #iterator: ((Iterator<unknown> | AsyncIterator<unknown>) & Partial<Lender>) | undefined;
  /** A source is `inside` while its own `next` runs, and an async one is then `pulling` until it has answered. */
  #phase: 'resting' | 'inside' | 'pulling' = 'resting';
  #closeLater: (() => void) | undefined;
  #unread: Pulled | undefined;

  /** Only an async source that does not lend is read ahead, as only that can be slow. */
  constructor(
    source: Source<unknown>,
    owner: Subject,
    isAsync = isAsyncSource(source),
    readAhead = 0,
  ) {
    this.isAsync = isAsync;
    this.#owner = owner;
    this.#iterator = isAsync
      ? (source as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (source as Iterable<unknown>)[Symbol.iterator]();
    this.lends = LEND in this.#iterator;
    if (readAhead > 0 && isAsync && !this.lends)
      this.#iterator = this.#readAhead = new ReadAhead(
        this.#iterator as AsyncIterator<unknown>,
        readAhead,
      );
  }

  next(): Awaitable<Pulled> {
    const unread = this.#unread;
    if (unread !== undefined) return ((this.#unread = undefined), unread);
    this.#phase = 'inside';
    try {
      const pulled = this.lends ? this.#iterator![LEND]!() : this.#iterator!.next();
      if (!this.isAsync) return this.#took(pulled as Pulled);
      this.#phase = 'pulling';
      return (this.pull = Promise.resolve(pulled).then(this.#took).catch(this.#failed));
    } catch (error) {
      return this.#failed(error);
    } finally {
      this.#closeLater?.();
    }
  }

  /** Puts `pulled` back, so that `next` gives it again. */
  unread(pulled: Pulled): void {
    this.#unread = pulled;
  }

  /**
   * Closes the source as a `break` does, and fails if the source fails to close. A generator that waits for its next
   * item cannot close until that comes, which may be never. So a busy source is not waited for. The exception is a
   * source that lends its items: it answers at once, and its item must be back before this returns.
   */
  close(): Awaitable<void> {
    if (this.#phase === 'inside')
      return void (this.#closeLater = (): unknown => this.closeAfter(undefined));
    const isBusy = this.#phase === 'pulling' || this.#readAhead?.isPulling === true;
    const iterator = this.#iterator;
    this.#iterator = this.#closeLater = undefined;
    if (this.lends) return Promise.all([iterator?.return?.(), this.pull?.catch(noop)]).then(noop);
    if (isBusy) return void attempt(() => iterator?.return?.()).catch(this.#warn);
    const closing = iterator?.return?.();
    return isThenable(closing) ? Promise.resolve(closing).then(noop) : undefined;
  }

  /** As after an error, which is what the caller gets. A failure to close is then only a warning. */
  closeAfter(error: unknown): Promise<void> {
    return attempt(() => this.close()).catch(
      (thrown: unknown) => void (thrown === error || this.#warn(thrown)),
    );
  }

  readonly #took = (pulled: Pulled): Pulled => {
    this.#phase = 'resting';
    if (pulled.done) this.#iterator = undefined;
    return pulled;
  };

  readonly #failed = (error: unknown): never => {
    this.#phase = 'resting';
    this.#iterator = undefined;
    throw error;
  };

  readonly #warn = (error: unknown): void =>
    warn(`a source of ${this.#owner} failed to close`, error);
}
