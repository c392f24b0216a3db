/** Whether a bare 503 is a server's way to refuse, as it is nginx's by default. A server that fails now and then means no such thing. */

/** Bare 503s stop counting as refusals after this many replies without one. */
const CALM_REPLIES = 1000;
/** So many calls in a row show it too, even while slow successes of earlier calls are still coming. */
const IN_A_ROW = 6;

export class Overload {
  /** The recent share of 503s among the replies. */
  #share = 0;
  /** The number of the last call that had a 503, and how many in a row have. */
  #run = { last: -1, length: 0 };
  /** For how many more replies a 503 counts as a refusal. */
  #repliesLeft = 0;

  /** Takes each reply, with the number of its call. A server that has never accepted a call may simply be down. */
  isRefusal(status: number, number: number, hasAccepted: boolean): boolean {
    this.#share += (Number(status === 503) - this.#share) / 8;
    if (status !== 503) {
      this.#repliesLeft--;
      return false;
    }
    this.#run = { last: number, length: number === this.#run.last + 1 ? this.#run.length + 1 : 1 };
    const isMostly = this.#share > 0.5 || this.#run.length >= IN_A_ROW;
    if (this.#repliesLeft > 0 || (isMostly && hasAccepted)) this.#repliesLeft = CALM_REPLIES;
    return this.#repliesLeft > 0;
  }
}
