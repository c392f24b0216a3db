/**
 * Tells a cache whether a run's result may rest on a copy that lost something, such as an instance
 * that arrived as a plain object. The result may be made of several calls, so any loss on this
 * thread counts while the run lasts. To blame the wrong run costs only a cache miss.
 */

let audits = 0;
let losses = 0;

/** Whether the values that cross now have to be examined. */
export function isAudited(): boolean {
  return audits > 0;
}

export function noteLoss(): void {
  losses++;
}

export class CopyAudit {
  readonly #lossesBefore = losses;
  #isOpen = true;

  constructor() {
    audits++;
  }

  get hasLoss(): boolean {
    return losses !== this.#lossesBefore;
  }

  end(): void {
    if (this.#isOpen) audits--;
    this.#isOpen = false;
  }
}
