import type { CancelScope } from './cancel-scope.js';

/** The two ways to run one function. Each kind of definition gives a form, and modifiers wrap it. */
export interface Form {
  /** It rejects, and never throws. `signal` aborts when the caller has given up. */
  async(self: unknown, args: unknown[], signal: AbortSignal | undefined): Promise<unknown>;
  /** Returns the value. With `overlap` it may instead return a `Pending`, rather than block. */
  sync(self: unknown, args: unknown[], scope: CancelScope | undefined, overlap: boolean): unknown;
}
