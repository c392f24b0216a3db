/** What is noted on each promise that a span's code makes or awaits. */
import type { Await, Origin } from '../awaits.js';
import type { SpanRecord } from '../records.js';

export class PromiseNote {
  /** The span in which it was made, and in which its handler runs. */
  span: SpanRecord | undefined = undefined;
  /** The step in which it was made. A step is the run of one handler. */
  step = 0;
  origin: Origin | undefined = undefined;
  /** The span that gave this promise to its caller. */
  source: SpanRecord | undefined = undefined;
  /** A permit that its function still held when it returned this promise. */
  returns: { readonly permit: SpanRecord; readonly promise: object } | undefined = undefined;
  /** How many handlers have been seen. A promise that was made outside any span may have more. */
  handlers = 0;
  /** One of its handlers has run. */
  hasSettled = false;
  /**
   * Set on a handler's promise until the handler runs: the note of the promise that it waits for, and the record
   * of that wait.
   */
  follows: PromiseNote | undefined = undefined;
  wait: Await | undefined = undefined;
}

// A constructor that returns its argument lets a subclass put a private field on that object. Unlike a symbol,
// the field does not show when the promise is printed, and it is far quicker than a WeakMap.
export const Passthrough = function (target: object): object {
  return target;
} as unknown as new (target: object) => object;

export class Notes extends Passthrough {
  readonly #note: PromiseNote = new PromiseNote();

  static get(promise: object): PromiseNote | undefined {
    return #note in promise ? promise.#note : undefined;
  }

  /** The promise must have none yet. */
  static add(promise: object): PromiseNote {
    return new Notes(promise).#note;
  }

  static of(promise: object): PromiseNote {
    return Notes.get(promise) ?? Notes.add(promise);
  }
}
