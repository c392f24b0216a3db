/** How a mapping that stops gives back the items that it took from a queue and never started. */

export interface Loan extends IteratorYieldResult<unknown> {
  /** Puts the item back, before all others. */
  giveBack(): void;
}

/** The method of an iterator that is like `next`, but gives a `Loan`. */
export const LEND: unique symbol = /* @__PURE__ */ Symbol.for('waitwise.lend') as never;

export interface Lender {
  [LEND](): Promise<Loan | IteratorReturnResult<unknown>>;
}

const probes = /* @__PURE__ */ new WeakMap<object, () => boolean>();

/** For a mapping's function that only puts its item in another line, where it may be cancelled. */
export function startsLater(context: object, isUnstarted: () => boolean): void {
  probes.set(context, isUnstarted);
}

export function neverStarted(context: object): boolean {
  return probes.get(context)?.() ?? false;
}
