/** `f.start`, and what becomes of a failure that nobody reads. */
import type { Subject } from '../../core/observer.js';
import { attempt, noop, raise } from '../../core/promises.js';
import { beginWait } from '../../core/waiting/cancellation.js';
import { SharedResult } from '../../core/waiting/shared-result.js';
import { scopeFor } from '../base/cancel-scope.js';
import { runForFuture } from '../base/current-future.js';
import { Pending } from '../base/pending.js';
import { block } from '../blocking/block.js';
import { isSyncCall, type CallFlag } from './mode.js';

/** The failures of futures that nobody has read yet. */
const unread = /* @__PURE__ */ new Set<{ error: unknown }>();
let collector: FinalizationRegistry<{ error: unknown }> | undefined;

function raiseUnread(failure: { error: unknown }): void {
  if (unread.delete(failure)) raise(failure.error);
}

/** A future may be read much later, so its error counts as unhandled only once nobody can. */
function holdFailure(future: object, failure: { error: unknown }): void {
  if (collector === undefined)
    globalThis.process?.on?.('beforeExit', () => unread.forEach(raiseUnread));
  (collector ??= new FinalizationRegistry(raiseUnread)).register(future, failure);
  unread.add(failure);
}

/** A call that has started, and whose result can be awaited or blocked for. */
export class StartedCall {
  readonly #pending: Pending;
  readonly #subject: Subject;
  readonly #awaiters: SharedResult<unknown>;
  #isRead = false;
  #failure: { error: unknown } | undefined;

  constructor(start: () => unknown, subject: Subject) {
    const pending = (this.#pending = runForFuture(this, () => new Pending().follow(start)));
    this.#subject = subject;
    this.#awaiters = new SharedResult(subject, noop);
    pending.onSettle((ok, outcome) => {
      if (ok) return this.#awaiters.resolve(outcome);
      this.#awaiters.reject(outcome);
      if (!this.#isRead) holdFailure(this, (this.#failure = { error: outcome }));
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
      return runForFuture(this, () => block(this.#pending, scopeFor(this.#subject, flag!)));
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
