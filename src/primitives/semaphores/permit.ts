/// <reference lib="esnext.disposable" preserve="true" />
import type { Span } from '../../core/observer.js';

/** A held share of a semaphore. `using permit = await semaphore.acquire()` releases it. */
export interface Permit extends Disposable {
  /** Gives the share back. Later calls do nothing. */
  release(): void;
}

export class HeldPermit implements Permit {
  #giveBack: (() => void) | undefined;
  readonly #span: Span | undefined;

  constructor(giveBack: () => void, span: Span | undefined) {
    this.#giveBack = giveBack;
    this.#span = span;
    span?.guard(this);
  }

  // Bound, so that `const { release } = permit` and `.finally(permit.release)` work.
  readonly release = (): void => {
    const giveBack = this.#giveBack;
    if (giveBack === undefined) return;
    this.#giveBack = undefined;
    this.#span?.end();
    giveBack();
  };

  [Symbol.dispose](): void {
    this.release();
  }
}
