import type { Form } from '../base/form.js';

/** A call that a generator hands to its driver with `yield*`, to be run in the driver's mode. */
export class StepCall {
  #isYielded = false;

  constructor(
    readonly form: Form,
    readonly self: unknown,
    readonly args: unknown[],
  ) {}

  // It is its own iterator, which yields itself once and returns what it is sent. That is several
  // times cheaper than a generator.
  [Symbol.iterator](): this {
    this.#isYielded = false;
    return this;
  }

  next(result: unknown): IteratorResult<unknown> {
    const done = this.#isYielded;
    this.#isYielded = true;
    return { done, value: done ? result : this };
  }

  throw(error: unknown): never {
    throw error;
  }
}

/** By shape, since the runner's driver meets steps from another copy of this class. */
export function asStep(yielded: unknown): StepCall {
  if ((yielded as StepCall | undefined)?.form?.sync !== undefined) return yielded as StepCall;
  throw new TypeError(
    'a dual generator can only wait with `yield* other.step(...args)`, where `other` is a dual function. ' +
      'To yield items, write an async generator.',
  );
}
