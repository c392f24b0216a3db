/** Other clients that share a quota. They show by a refusal that our own calls do not explain. */

/** A refusal raises `crowd` by at least this factor. */
const GROWTH = 1.4;
const MOST = 6;
/** How far one success moves `crowd` towards what its reading shows, or else towards 1. */
const STEP = { toSeen: 0.15, toOne: 0.05 };
/** They are expected back for this many windows after a refusal. */
const REMEMBERED_WINDOWS = 30;

export class Rivals {
  /** The estimated calls of all clients for each call of ours. */
  crowd = 1;
  #expectedUntil = -Infinity;

  /**
   * How many times our calls in flight must fit in the remainder. Rivals see the same remainder and take from it at
   * the same time, so the margin grows faster than their number. It is 1 without rivals.
   */
  marginAt(time: number): number {
    return Math.max(this.crowd, time < this.#expectedUntil ? 2 : 1) ** 2;
  }

  /** `seen` is the quota's whole use divided by our own use, where that is known. */
  accepted(seen: number | undefined): void {
    if (this.crowd === 1) return;
    const target = Math.max(1, Math.min(seen ?? 1, MOST));
    const crowd = this.crowd + (target - this.crowd) * (seen ? STEP.toSeen : STEP.toOne);
    this.crowd = crowd < 1.05 ? 1 : crowd;
  }

  refused(seen: number | undefined, time: number, window: number): void {
    const likely = Math.min(seen ?? 1, 2 * this.crowd + 1);
    this.crowd = Math.min(Math.max(this.crowd * GROWTH, likely), MOST);
    this.#expectedUntil = time + REMEMBERED_WINDOWS * window;
  }
}
