/** A blocked caller's work for the `dual.proxy`s of its call. wire/questions.ts has the protocol. */
import { observer } from '../../../core/observer.js';
import { notCloneable } from '../wire/port-codec.js';
import { ASKED, SERVED, SERVING } from '../wire/protocol.js';
import type { Exchange, Question } from '../wire/questions.js';
import { CtrlC } from './ctrl-c.js';
import type { Loan } from './loan.js';

/** The longest sleep between two looks for a Ctrl-C. A sleep this short is never cut off itself. */
export const LOOK_MS = 50;

export class Serving {
  readonly #control: Int32Array;
  readonly #exchange: Exchange;
  readonly #loan: Loan;
  readonly #id: number;
  readonly #ctrlC = new CtrlC();

  /** Make it before the call is sent, since the worker may ask at once. */
  constructor(control: Int32Array, exchange: Exchange, loan: Loan) {
    this.#control = control;
    this.#exchange = exchange;
    this.#loan = loan;
    Atomics.store(control, SERVING, (this.#id = loan.id));
  }

  /** Answers the worker's question, and says whether there was one. */
  answerOne(): boolean {
    const [control, id] = [this.#control, this.#id];
    this.#ctrlC.check();
    observer?.whileBlocked();
    if (Atomics.compareExchange(control, ASKED, id, 0) !== id) return false;
    try {
      this.#putResult(this.#loan.answer(this.#exchange.take() as Question));
    } catch (error) {
      this.#exchange.putError(error);
    }
    Atomics.store(control, SERVED, id);
    Atomics.notify(control, SERVED);
    return true;
  }

  /** It throws if Ctrl-C has come. */
  end(): void {
    Atomics.store(this.#control, SERVING, 0);
    Atomics.store(this.#control, SERVED, -this.#id);
    Atomics.notify(this.#control, SERVED);
    this.#ctrlC.end();
  }

  #putResult(value: unknown): void {
    try {
      this.#exchange.putResult(value);
    } catch (problem) {
      throw notCloneable('the result of a dual.proxy', problem);
    }
  }
}
