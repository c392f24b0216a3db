import type { CancelScope } from '../../core/waiting/cancel-scope.js';
import type { Mode } from './option-types.js';

/** The two ways to run one function. Each kind of definition gives a form, and modifiers wrap it. */
export interface Form {
  /** It rejects, and never throws. `signal` aborts when the caller has given up. */
  async(self: unknown, args: unknown[], signal: AbortSignal | undefined): Promise<unknown>;
  /** Returns the value. With `overlap` it may instead return a `Pending`, rather than block. */
  sync(self: unknown, args: unknown[], scope: CancelScope | undefined, overlap: boolean): unknown;
  /** The user's function that `sync` calls, if that is all it does. */
  readonly syncSide?: (...args: unknown[]) => unknown;
  /** The modes in which it runs on another thread, on copies of its arguments. */
  readonly elsewhere?: readonly Mode[];
  /** Set if `sync` may return a promise, which is refused once the modifiers have seen it. */
  readonly promiseFix?: string;
  /**
   * The form hands an async call on to a queue or another form. That receiver counts the call's `Work`, so the
   * caller must not.
   */
  readonly countsItself?: boolean;
  /** What a plain function was first seen to return. */
  readonly seen?: { returnsPromise?: boolean };
}
