/**
 * What the build step writes, and `dual.inline` reads. Libraries publish this code and run it with later
 * releases, so it is a promise like the public API: add members, and change none.
 */
import type { AnyFunction } from '../../core/functions/wrappers.js';

/** It stands where the async function stood. */
export interface BuiltInline {
  /** The async function as it was written. An array keeps the key from becoming its name. */
  source: [AnyFunction];
  /** Makes the sync twin for one call. The async function is passed for code that uses its name. */
  twin(run: TwinHelpers, source: AnyFunction): AnyFunction;
  file: string;
  generator?: boolean;
}

/** What the async function does with a call's promise. Without one, it awaits it. */
export type Use =
  /** It awaits it inside a `try`. */
  | 'try'
  /** It loops over it. */
  | 'loop'
  /** It runs on before it waits, or leaves the waiting to its caller. */
  | 'start'
  /** It returns the promise, and then runs a `finally` beside the call. */
  | 'leave'
  /** Nothing that concerns the twin: the call is made as it is written. */
  | 'keep';

/** What a twin has in place of `await`. A `line` is that of the user's file. */
export interface TwinHelpers {
  /** Holds an object between its evaluation and the read of its method. */
  held: unknown;
  /** The function to call in place of `fn`. `text` is its source, and is left out of an optional call. */
  callee(self: unknown, fn: unknown, line: number, text?: string, use?: Use): unknown;
  /** `await value` */
  value(value: unknown, line: number): unknown;
  /** `return value`, which does not wait. */
  result(value: unknown, line: number): unknown;
  /** An async callback, from its twin. */
  task(twin: AnyFunction): AnyFunction;
  /** `Promise.all(items)`, or `Promise.allSettled(items)`. */
  all(items: Iterable<unknown>, line: number, isSettled?: boolean): unknown;
  /** The source of a `for await` or a `yield*`. */
  each(source: unknown, line: number, text: string): Iterable<unknown>;
  /** `await using` */
  resource(value: unknown, line: number): Disposable & { value: unknown };
  /** Called as a `catch` or `finally` block begins, and `exit` as it ends. */
  enter(isCatch: boolean): void;
  exit(): void;
}
