/**
 * A quota's rule of so much in each window. While our own calls explain all that the server has counted, a call may
 * go as soon as it keeps them within that rule. That suits fixed windows, sliding logs and buckets alike, and it
 * needs no fresh reading, so slow replies cost nothing.
 *
 * Legacy headers state no window, and round the reset up to a whole second. Waiting for that would halve the speed
 * of a one-second window. So a short window is guessed: it is the fewest whole seconds that explain every reading.
 * One call tries a guess, and each call that passes lets one more try it at a time.
 */
import { ARRIVAL_MS, type Flight } from '../pacing/flight.js';
import type { Quota } from '../responses/quota-headers.js';
import { arrivalOf } from './known-quota.js';
import { OwnCalls } from './own-calls.js';

const SECOND = 1000;
/** Beyond this, a second more or less matters little. */
const LONGEST_GUESS_MS = 30_000;

export class Policy {
  readonly #calls = new OwnCalls();
  #limit = 0;
  #stated: number | undefined;
  #guess = 0;
  /** How many calls may be in flight on a guessed window alone, and the calls that are. */
  #credit = 1;
  readonly #trials = new Set<Flight>();
  #isExplained = false;

  /** `isTrial` says that no reading has shown room for the call. */
  send(flight: Flight, time: number, cost: number, limit: number, isTrial: boolean): void {
    if (isTrial && !this.#stated && this.fitsAt(time, cost) <= time) this.#trials.add(flight);
    this.#calls.add(flight, time, cost, limit);
  }

  refund(flight: Flight): void {
    this.#calls.remove(flight);
  }

  /** Whether one more call may go on the policy alone, though no reading shows room for it. */
  get isTrusted(): boolean {
    return this.#trials.size < this.#credit;
  }

  /** Infinity if the policy cannot tell. */
  fitsAt(time: number, cost: number): number {
    const window = this.#window;
    if (window === undefined || !this.#isExplained) return Infinity;
    const oldest = this.#calls.timeOf(this.#calls.total + cost - this.#limit) ?? Infinity;
    return Math.max(time, oldest + window + ARRIVAL_MS);
  }

  /** What our own calls had used of the window when `flight` was sent. Undefined without a stated window. */
  ownShare({ sentAt }: Flight): number | undefined {
    const calls = this.#calls;
    return this.#stated && calls.totalAt(sentAt) - calls.totalAt(sentAt - this.#stated);
  }

  /** Takes any reply, however old. Returns whether our own calls explain it. */
  learn(quota: Quota, flight: Flight, time: number): boolean {
    const { limit = 0, remaining, resetAfter = 0 } = quota;
    this.#limit = limit;
    this.#stated = (limit > 0 && quota.isStated && quota.window) || undefined;
    // A call that is sent just after a refused one has been refused too.
    const countedBy = flight.outcome === 'refused' ? flight.sentAt : arrivalOf(flight, time);
    const used = Math.max(1, limit - remaining);
    const age =
      flight.sentAt - (this.#calls.timeOf(this.#calls.totalAt(countedBy) - used + 1) ?? -Infinity);
    for (const trial of this.#trials) if (trial.hasLanded) this.#trials.delete(trial);
    const [earlier, wasTrial] = [this.#guess, this.#trials.delete(flight)];
    const hasFailed = wasTrial && flight.outcome === 'refused';
    if (limit > 0 && quota.isDated && age < Infinity) {
      const seconds = Math.ceil(Math.max(age - ARRIVAL_MS, resetAfter - SECOND, SECOND) / SECOND);
      this.#guess = Math.max(earlier + (hasFailed ? SECOND : 0), SECOND * seconds);
    }
    if (this.#guess > earlier) {
      this.#credit = 1;
      this.#trials.clear();
    } else if (wasTrial && !hasFailed) this.#credit++;
    this.#isExplained = age <= (this.#window ?? 0) + ARRIVAL_MS;
    return this.#isExplained;
  }

  get #window(): number | undefined {
    return (
      this.#stated ?? (this.#guess > 0 && this.#guess <= LONGEST_GUESS_MS ? this.#guess : undefined)
    );
  }
}
