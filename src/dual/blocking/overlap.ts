/** Keeps several sync calls in flight at once, for `f.map` and `dual.all`. */
import { CancelledError, warn } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import { CallScope, type CancelScope } from '../base/cancel-scope.js';
import { bindContext } from '../base/current-future.js';
import { Pending } from '../base/pending.js';

export interface Batch<Item> {
  readonly items: Iterable<Item>;
  readonly concurrency: number;
  /** Returns a value or a `Pending`. */
  start(item: Item, scope: CancelScope): unknown;
  /** Takes each outcome as it comes. It stops the batch by returning true, or by throwing. */
  accept(ok: boolean, outcome: unknown, index: number): boolean;
}

/** `map` for sync mode: keeps up to `concurrency` calls in flight. */
export function overlapAll<Item>(
  batch: Batch<Item>,
  subject: Subject,
  outer: CancelScope | undefined,
): Pending {
  const result = new Pending();
  const iterator = batch.items[Symbol.iterator]();
  const stopper = new AbortController();
  const scope = new CallScope(subject, { signal: stopper.signal }, outer);
  let started = 0;
  let running = 0;
  let isExhausted = false;
  let isPumping = false;

  function stop(ok: boolean, outcome: unknown): void {
    // Keeps calls that still wait for a limit from starting.
    if (running > 0) stopper.abort(new CancelledError(`${subject} is no longer needed`, subject));
    try {
      if (!isExhausted) iterator.return?.();
    } catch (error) {
      // As after a `break`, unless there is an earlier error.
      if (ok) return result.settle(false, error);
      if (error !== outcome) warn(`the source of ${subject} failed to close`, error);
    }
    result.settle(ok, outcome);
  }

  function finish(index: number, ok: boolean, outcome: unknown): void {
    running--;
    if (result.isSettled) return;
    try {
      if (batch.accept(ok, outcome, index)) stop(true, undefined);
    } catch (error) {
      stop(false, error);
    }
    pump();
  }

  function pump(): void {
    if (isPumping) return;
    isPumping = true;
    try {
      while (!result.isSettled && !isExhausted && running < batch.concurrency) {
        // A source that throws has ended, and needs no closing.
        isExhausted = true;
        const next = iterator.next();
        if ((isExhausted = next.done === true)) break;
        if (outer?.isOver) throw outer.reason;
        running++;
        new Pending()
          .follow(() => batch.start(next.value, scope))
          .onSettle(finishHere.bind(undefined, started++));
      }
    } catch (error) {
      stop(false, error);
    }
    isPumping = false;
    if (isExhausted && running === 0) result.settle(true, undefined);
  }

  const finishHere = bindContext(finish);
  pump();
  return result;
}
