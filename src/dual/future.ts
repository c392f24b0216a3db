import { beginWait } from '../core/cancellation.js';
import { Flight } from '../core/flight.js';
import type { Subject } from '../core/observer.js';
import { attempt, noop, raise } from '../core/promises.js';
import { block } from './block.js';
import { boundsFor } from './bounds.js';
import { isSyncCall, type CallFlag } from './mode.js';
import type { Pending } from './pending.js';

let unread: FinalizationRegistry<unknown> | undefined;

/** A call that has started, and whose result can be awaited or blocked for. */
export class StartedCall {
  readonly #pending: Pending;
  readonly #subject: Subject;
  readonly #awaiters: Flight<unknown>;
  #isRead = false;

  constructor(pending: Pending, subject: Subject) {
    this.#pending = pending;
    this.#subject = subject;
    this.#awaiters = new Flight(subject, noop);
    pending.onSettle((ok, outcome) => {
      if (ok) return this.#awaiters.resolve(outcome);
      this.#awaiters.reject(outcome);
      // A future may be read much later, so its error counts as unhandled only once nobody can.
      if (!this.#isRead) (unread ??= new FinalizationRegistry(raise)).register(this, outcome, this);
    });
  }

  get done(): boolean {
    return this.#pending.isSettled;
  }

  result(flag?: CallFlag): unknown {
    this.#isRead = true;
    unread?.unregister(this);
    if (isSyncCall(flag, 'async')) {
      beginWait(flag);
      return block(this.#pending, boundsFor(this.#subject, flag!));
    }
    return attempt(() => {
      beginWait(flag);
      return this.done ? this.#pending.read() : this.#awaiters.join(flag);
    });
  }

  // oxlint-disable-next-line no-thenable -- awaiting it is the point
  then(
    fulfilled?: (value: unknown) => unknown,
    rejected?: (error: unknown) => unknown,
  ): Promise<unknown> {
    return (this.result() as Promise<unknown>).then(fulfilled, rejected);
  }
}
