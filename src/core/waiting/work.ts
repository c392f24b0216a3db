import { noop } from '../promises.js';

/**
 * Counts functions that are running. A call that is cancelled rejects at once while its function goes on, so
 * whoever has promised to wait for that function cannot go by the call's promise.
 */
export class Work {
  running = 0;
  hasStarted = false;
  isDrained = false;
  onIdle: () => void = noop;

  /** The larger counts that include this one. */
  #wholes: Work[] | undefined;

  /** Whether a batch will wait for it. */
  get isAwaited(): boolean {
    return this.isDrained || this.#wholes?.some((whole) => whole.isAwaited) === true;
  }

  /** From now on, `whole` counts these functions too, including those that are already running. */
  countAs(whole: Work | undefined): this {
    // Shared runs that call each other would count each other for ever.
    if (whole === undefined || whole.#isPartOf(this)) return this;
    (this.#wholes ??= []).push(whole);
    whole.hasStarted ||= this.hasStarted;
    for (let n = 0; n < this.running; n++) whole.begin();
    return this;
  }

  begin(): void {
    this.hasStarted = true;
    this.running++;
    this.#wholes?.forEach((whole) => whole.begin());
  }

  end(): void {
    this.#wholes?.forEach((whole) => whole.end());
    if (--this.running === 0) this.onIdle();
  }

  #isPartOf(other: Work): boolean {
    return this === other || this.#wholes?.some((whole) => whole.#isPartOf(other)) === true;
  }
}
