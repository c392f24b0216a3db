/** The originals of the `dual.proxy`s in one call's arguments, and the iterators that have been opened on them. */
import { shared } from '../../../core/copies.js';
import type { AnyFunction } from '../../../core/functions/wrappers.js';
import { noteLoss } from '../../base/copy-audit.js';
import { refusePromise } from '../../base/refuse-promise.js';
import { wholeIterator, type WholeIterator } from '../../generators/whole-iterator.js';
import type { ProxyShape } from '../wire/port-codec.js';
import { nextId } from '../wire/protocol.js';
import type { Question } from '../wire/questions.js';

const loans = /* @__PURE__ */ shared('loans', () => ({ lastId: 0 }));

const FIX = 'Its thread is blocked, so it must give its result at once.';

export class Loan {
  /** 0 while nothing is lent. */
  id = 0;
  // Most calls lend nothing, so these are made when one does.
  #lent!: Map<number, object>;
  /** Those that have not ended. */
  #iterators!: Map<number, WholeIterator>;
  /** Originals that are iterators themselves, and so need closing even if the runner never opens them. */
  #unopened!: Set<object>;
  #lastNumber = 0;

  lend(original: object): ProxyShape {
    if (this.id === 0) {
      this.id = loans.lastId = nextId(loans.lastId);
      [this.#lent, this.#iterators, this.#unopened] = [new Map(), new Map(), new Set()];
    }
    // A stand-in lacks some of its original's members, so the async mode may give another result.
    noteLoss();
    const number = ++this.#lastNumber;
    this.#lent.set(number, original);
    if (typeof original !== 'function' && 'next' in original) this.#unopened.add(original);
    const fn = typeof original === 'function' && {
      name: String(original.name),
      length: Number(original.length),
    };
    return { kind: 'proxy', loan: this.id, number, ...(fn && { fn }) };
  }

  answer([number, use, ...args]: Question): unknown {
    if (use === 'call') {
      const fn = this.#lent.get(number) as AnyFunction;
      return refusePromise(fn(...args), 'a function in dual.proxy', FIX);
    }
    if (use === 'open') return this.#open(this.#lent.get(number) as Iterable<unknown>);
    const iterator = this.#iterators.get(number) ?? wholeIterator({ next: () => ({ done: true }) });
    const step = refusePromise(iterator[use](args[0]), 'an iterator in dual.proxy', FIX);
    const { done, value } = step as IteratorResult<unknown>;
    if (done) this.#iterators.delete(number);
    return { done: Boolean(done), value };
  }

  /** Closes every iterator, also one that was lent and never read. It throws the first error of that. */
  close(): void {
    if (this.id === 0) return;
    this.id = 0;
    const unopened = Array.from(this.#unopened, (one) => wholeIterator(one as WholeIterator));
    const errors: unknown[] = [];
    for (const iterator of [...this.#iterators.values(), ...unopened]) {
      try {
        iterator.return();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }

  #open(source: Iterable<unknown>): number {
    this.#unopened.delete(source);
    this.#iterators.set(
      ++this.#lastNumber,
      wholeIterator(source[Symbol.iterator]() as WholeIterator),
    );
    return this.#lastNumber;
  }
}

/** Runs `call` with a loan that ends with it. */
export function withLoan<Result>(call: (loan: Loan) => Result): Result {
  const loan = new Loan();
  let result: Result;
  try {
    result = call(loan);
  } catch (error) {
    try {
      loan.close();
    } catch {
      // As in a loop, the error that ends the call goes before one from closing an iterator.
    }
    throw error;
  }
  loan.close();
  return result;
}
