/** One request's refusals. A request that is refused again while others pass says nothing about the rate. */

/** `either` means that the request is refused again, and that no other has passed or been refused in between. */
export type Blame = 'server' | 'request' | 'either';

/** Refusals of other requests count as rare up to one in this many calls. */
const RARE = 8;

export class History {
  blame: Blame = 'server';
  /** The server's totals at its last refusal. */
  #last: { sent: number; refusals: number } | undefined;
  /** Other refusals have been rare ever since its first. */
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
