/** What a function on the runner gets in place of a `dual.proxy`. Each use blocks this thread until the caller has served it. */
import { ClosedError } from '../../../core/errors.js';
import { iteratorOf } from '../../../core/functions/generators.js';
import { attempt } from '../../../core/promises.js';
import { PROXY_ENDED } from '../../base/sync-only.js';
import { notCloneable, type ProxyShape } from '../wire/port-codec.js';
import { ASKED, raiseSignal, SERVED, SERVING } from '../wire/protocol.js';
import type { Exchange, Question } from '../wire/questions.js';
import { Spinner } from '../wire/spinner.js';

/** The codec refuses an object with this tag, so a stand-in cannot be returned. Its copy would be an empty object. */
const ITERABLE = { [Symbol.toStringTag]: 'DualProxy' };

export class StandIns {
  readonly #control: Int32Array;
  readonly #exchange: Exchange;
  readonly #isCallerBlocked: () => boolean;
  readonly #spinner = new Spinner();

  /** `isCallerBlocked` says whether this thread has read a blocked call, and has not replied to it. */
  constructor(control: Int32Array, exchange: Exchange, isCallerBlocked: () => boolean) {
    this.#control = control;
    this.#exchange = exchange;
    this.#isCallerBlocked = isCallerBlocked;
  }

  readonly borrow = ({ loan, number, fn }: ProxyShape): object => {
    if (fn === undefined) return this.#iterable(loan, number);
    return Object.defineProperties(
      (...args: unknown[]) => this.#ask(loan, [number, 'call', ...args]),
      {
        name: { value: fn.name },
        length: { value: fn.length },
      },
    );
  };

  #iterable(loan: number, source: number): object {
    const open = (finish: (step: () => unknown) => unknown, key: symbol): object => {
      const number = this.#ask(loan, [source, 'open']) as number;
      const iterator = iteratorOf(
        (use) =>
          (...args: unknown[]) =>
            // Once the call has ended, the caller has closed the iterator. So a late `return` succeeds without
            // asking.
            finish(() =>
              use === 'return' && !this.#isServed(loan)
                ? { done: true, value: args[0] }
                : this.#ask(loan, [number, use, ...args]),
            ),
      );
      return Object.assign(iterator, { [key]: () => iterator });
    };
    return Object.assign(Object.create(ITERABLE) as object, {
      [Symbol.iterator]: () => open((step) => step(), Symbol.iterator),
      [Symbol.asyncIterator]: () => open(attempt, Symbol.asyncIterator),
    });
  }

  #isServed(loan: number): boolean {
    return this.#isCallerBlocked() && Atomics.load(this.#control, SERVING) === loan;
  }

  #ask(loan: number, question: Question): unknown {
    const control = this.#control;
    if (!this.#isServed(loan)) throw new ClosedError(PROXY_ENDED);
    try {
      this.#exchange.putQuestion(question);
    } catch (problem) {
      throw notCloneable('an argument of a dual.proxy', problem);
    }
    Atomics.store(control, SERVED, 0);
    Atomics.store(control, ASKED, loan);
    raiseSignal(control);
    for (let seen = 0; seen !== loan; seen = Atomics.load(control, SERVED)) {
      if (Atomics.load(control, SERVING) !== loan) throw new ClosedError(PROXY_ENDED);
      if (!this.#spinner.spin(control, SERVED, seen)) Atomics.wait(control, SERVED, seen);
    }
    return this.#exchange.take();
  }
}
