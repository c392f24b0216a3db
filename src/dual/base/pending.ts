/** The result of an overlapped sync call, and the delivery of those that have arrived. */
import { shared } from '../../core/copies.js';
import { soon } from '../../core/promises.js';

type Listener = (ok: boolean, outcome: unknown) => void;

const inbox = /* @__PURE__ */ shared('arrivals', () => ({
  arrivals: [] as (() => void)[],
  delivered: 0,
}));

/** Runs the listeners of results that have arrived, and says whether there were any. */
export function deliverArrivals(): boolean {
  if (inbox.arrivals.length === 0) return false;
  // A listener may block, and so come back in here.
  while (inbox.delivered < inbox.arrivals.length) inbox.arrivals[inbox.delivered++]!();
  inbox.arrivals = [];
  inbox.delivered = 0;
  return true;
}

/**
 * A result that is on its way, in sync mode. Unlike a promise it needs no microtask, so it also
 * settles in a blocked thread. That lets sync calls overlap.
 */
export class OwnPending {
  isSettled = false;
  #ok = false;
  #outcome: unknown;
  #listeners: Listener[] = [];

  /** Only the first call counts. */
  settle(ok: boolean, outcome: unknown): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.#ok = ok;
    this.#outcome = outcome;
    for (const listener of this.#listeners.splice(0)) listener(ok, outcome);
  }

  /** For the runner, which must not run users' code in the middle of another call. */
  settleSoon(ok: boolean, outcome: unknown): void {
    if (inbox.arrivals.push(() => this.settle(ok, outcome)) === 1) soon(deliverArrivals);
  }

  /**
   * Settles as `run` does, which may return a value or another `Pending`, or throw.
   * Returning this one leaves it pending.
   */
  follow(run: () => unknown): this {
    let result: unknown;
    try {
      result = run();
    } catch (error) {
      this.settle(false, error);
      return this;
    }
    if (result === this) return this;
    if (result instanceof Pending) result.onSettle((ok, outcome) => this.settle(ok, outcome));
    else this.settle(true, result);
    return this;
  }

  onSettle(listener: Listener): void {
    if (this.isSettled) listener(this.#ok, this.#outcome);
    else this.#listeners.push(listener);
  }

  /** The value of a settled result. Throws its error. */
  read(): unknown {
    if (!this.#ok) throw this.#outcome;
    return this.#outcome;
  }

  toPromise(): Promise<unknown> {
    return new Promise((resolve, reject) =>
      this.onSettle((ok, outcome) => (ok ? resolve : reject)(outcome)),
    );
  }
}

/** One class for all copies of this package, whose generators may take each other's steps. */
export const Pending = /* @__PURE__ */ shared('Pending', () => OwnPending);
export type Pending = OwnPending;

/** Passes a value, or that of a `Pending` when it comes, through `change`. */
export function mapResult(result: unknown, change: (value: unknown) => unknown): unknown {
  if (!(result instanceof Pending)) return change(result);
  const changed = new Pending();
  result.onSettle(() => changed.follow(() => change(result.read())));
  return changed;
}

/** Runs `cleanUp` once `run`, or the `Pending` or promise that it returns, has ended. */
export function withCleanUp(run: () => unknown, cleanUp: () => void): unknown {
  let result: unknown;
  try {
    result = run();
    return result instanceof Promise ? result.finally(cleanUp) : result;
  } finally {
    if (result instanceof Pending) result.onSettle(cleanUp);
    else if (!(result instanceof Promise)) cleanUp();
  }
}
