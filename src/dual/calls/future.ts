/** `f.start`, and what becomes of a failure that nobody reads. */
import { whenCollected } from '../../core/collected.js';
import type { Subject } from '../../core/observer.js';
import { attempt, noop, raise } from '../../core/promises.js';
import { beginWait } from '../../core/waiting/wait-options.js';
import { SharedResult } from '../../core/waiting/shared-result.js';
import { syncScope } from '../../core/waiting/cancel-scope.js';
import { runForFuture } from '../base/current-future.js';
import { Pending } from '../base/pending.js';
import { refusePromise } from '../base/refuse-promise.js';
import { block } from '../blocking/block.js';
import { isSyncCall, type CallFlag } from './mode.js';

/** The failures of futures that nobody has read yet. */
const unread = /* @__PURE__ */ new Set<{ error: unknown }>();
let watchesExit = false;

function raiseUnread(failure: { error: unknown }): void {
  if (unread.delete(failure)) raise(failure.error);
}

function raiseAllUnread(): void {
  unread.forEach(raiseUnread);
}

/** A future may be read much later, so its error counts as unhandled only once nobody can. */
function holdFailure(future: object, failure: { error: unknown }): void {
  if (!watchesExit) globalThis.process?.on?.('beforeExit', raiseAllUnread);
  watchesExit = true;
  whenCollected(future, raiseUnread.bind(undefined, failure));
  unread.add(failure);
}

/** A call that has started, and whose result can be awaited or blocked for. */
export class StartedCall {
  #pending: Pending;
  #promise: Promise<unknown> | undefined;
  readonly #subject: Subject;
  readonly #awaiters: SharedResult<unknown>;
  #isRead = false;
  #failure: { error: unknown } | undefined;

  constructor(start: () => unknown, subject: Subject) {
    const pending = (this.#pending = runForFuture(this, () => new Pending().follow(start)));
    this.#subject = subject;
    this.#awaiters = new SharedResult(subject, noop);
    pending.onSettle((ok, outcome) => {
      if (!ok) return this.#failed(outcome);
      if (!(outcome instanceof Promise)) return this.#awaiters.resolve(outcome);
      // A plain function has returned it.
      const later = (this.#pending = new Pending());
      later.onSettle((isOk, value) => (isOk ? this.#awaiters.resolve(value) : this.#failed(value)));
      this.#promise = outcome;
      outcome.then(later.settle.bind(later, true), later.settle.bind(later, false));
    });
  }

  get done(): boolean {
    return this.#pending.isSettled;
  }

  result(flag?: CallFlag): unknown {
    this.#isRead = true;
    unread.delete(this.#failure!);
    if (isSyncCall(flag, 'async')) {
      beginWait(flag);
      const scope = syncScope(flag!, this.#subject);
      const promise = this.done ? undefined : this.#promise;
      const value = promise ?? runForFuture(this, () => block(this.#pending, scope));
      return this.#promise ? refusePromise(value, this.#subject, 'Await the future.') : value;
    }
    return attempt(() => {
      beginWait(flag);
      return this.done ? this.#pending.read() : this.#awaiters.join(flag);
    });
  }

  #failed(error: unknown): void {
    this.#awaiters.reject(error);
    if (!this.#isRead) holdFailure(this, (this.#failure = { error }));
  }

  // oxlint-disable-next-line no-thenable -- awaiting it is the point
  then(
    fulfilled?: (value: unknown) => unknown,
    rejected?: (error: unknown) => unknown,
  ): Promise<unknown> {
    return (this.result() as Promise<unknown>).then(fulfilled, rejected);
  }
}
