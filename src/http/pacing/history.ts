/** One request's refusals. A request that is refused again while others pass says nothing about the rate. */

/**
 * Who has caused a refusal. It is `either` if a request is refused again, and no other request has passed or been
 * refused in between.
 */
export type Blame = 'server' | 'request' | 'either';

/** Refusals of other requests are rare if at most one call in this many has one. */
const RARE = 8;

export class History {
  blame: Blame = 'server';
  /** The server's totals at its last refusal. */
  #last: { sent: number; refusals: number } | undefined;
  /** Since this request was first refused, refusals of other requests have been rare. */
  #isAlone = true;

  /** Takes the server's totals before this refusal, and the number of the last call that it has accepted. */
  refused(sent: number, refusals: number, lastAccepted: number): Blame {
    const last = this.#last;
    if (last !== undefined) {
      this.#isAlone &&= RARE * (refusals - last.refusals) <= sent - last.sent;
      const haveOthersPassed = this.blame === 'request' || lastAccepted > last.sent;
      this.blame = !this.#isAlone ? 'server' : haveOthersPassed ? 'request' : 'either';
    }
    this.#last = { sent, refusals: refusals + Number(this.blame === 'server') };
    return this.blame;
  }
}
