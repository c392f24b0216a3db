/**
 * Finds out whether a server limits the requests that are in flight at once, and to how many.
 *
 * Such a server refuses the calls that were sent beside that many others, and accepts the rest. When two runs
 * of refusals and the recent successes divide in that way, the number becomes a cap. A refusal below the cap ends it. Now and
 * then a higher cap is tried, in steps that double.
 */
import type { Flight } from './flight.js';

const REMEMBERED = 60;
/**
 * The share of successes that may lie above the cap. Such a call passes when the server has ended another call
 * whose reply is still on its way.
 */
const MOST_EXCEPTIONS = 0.02;
/** A higher cap is tried after this many successes at the cap. */
const SUCCESSES_BEFORE_TRIAL = 40;
/** A failed trial may cost a wait. So the next trial comes only after this many times that wait. */
const WAITS_BEFORE_TRIAL = 15;

export class ConcurrencyCap {
  /** How many calls may be in flight now. */
  limit = Infinity;
  /** The limit without the present trial. */
  #known = Infinity;
  /** The calls that were accepted last, oldest first. */
  readonly #accepted: Flight[] = [];
  /** The last run of refusals, by the number of its last call. */
  #refusals: { last: number; fewestAlongside: number } | undefined;
  #successes = 0;
  #nextTrialAt = 0;

  accepted(flight: Flight, time: number): void {
    if (this.#accepted.push(flight) > REMEMBERED) this.#accepted.shift();
    if (flight.alongside + 1 < this.limit) return;
    const step = this.limit - this.#known;
    const isDue = ++this.#successes >= (step > 0 ? 3 + this.limit : SUCCESSES_BEFORE_TRIAL);
    if (!isDue || time < this.#nextTrialAt) return;
    this.#known = this.limit;
    this.limit += Math.max(1, 2 * step);
    this.#successes = 0;
  }

  /** Returns `found` if this refusal reveals a cap, `known` if the present cap explains it, and otherwise undefined. */
  refused(flight: Flight, time: number, wait = 0): 'found' | 'known' | undefined {
    const isKnown = flight.alongside >= this.#known - Number(this.limit > this.#known);
    if (!isKnown) this.#known = this.#find(flight);
    this.limit = this.#known;
    this.#successes = 0;
    this.#nextTrialAt = time + WAITS_BEFORE_TRIAL * wait;
    return isKnown ? 'known' : this.limit < Infinity ? 'found' : undefined;
  }

  /** Infinity if no cap explains both this refusal and those before it. */
  #find({ number, alongside }: Flight): number {
    const earlier = this.#refusals;
    const cap = Math.min(alongside, earlier?.fewestAlongside ?? Infinity);
    // A spent rate also refuses the last calls of a burst. So a call must have passed between two refusals.
    const hasReopened =
      earlier !== undefined &&
      this.#accepted.some((one) => one.number > earlier.last && one.number < number);
    this.#refusals = { last: number, fewestAlongside: hasReopened ? alongside : cap };
    const exceptions = this.#accepted.filter((one) => one.alongside >= cap).length;
    return hasReopened && exceptions <= MOST_EXCEPTIONS * this.#accepted.length ? cap : Infinity;
  }
}
