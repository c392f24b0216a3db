/**
 * Tells a cache whether a run's result may rest on a copy that lost something, such as an instance
 * that arrived as a plain object. The result may be made of several calls, so any loss on this
 * thread counts while the run lasts. To blame the wrong run costs only a cache miss.
 */
import { shared } from '../../core/copies.js';

const counts = /* @__PURE__ */ shared('copyAudits', () => ({ audits: 0, losses: 0 }));

/** Whether the values that cross now have to be examined. */
export function isAudited(): boolean {
  return counts.audits > 0;
}

export function noteLoss(): void {
  counts.losses++;
}

export class CopyAudit {
  readonly #lossesBefore = counts.losses;
  #isOpen = true;

  constructor() {
    counts.audits++;
  }

  get hasLoss(): boolean {
    return counts.losses !== this.#lossesBefore;
  }

  end(): void {
    if (this.#isOpen) counts.audits--;
    this.#isOpen = false;
  }
}
