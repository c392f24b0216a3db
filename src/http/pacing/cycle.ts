/**
 * The time between two recoveries. Its rate depends on its progress, which is 1 when it has had enough successes to
 * pay for a recovery:
 *
 *     progress                  0      1      2      3      4
 *     of the measured rate   0.97   1.00   1.24   2.32   6.40
 *
 * So it spends most of its time near the limit, and still finds a limit that has risen.
 */
import type { Estimate } from './estimate.js';
import type { Flight } from './flight.js';
import type { SendLog } from './send-log.js';

const FIRST_SHARE = 0.97;
const PROBES_FROM = 0.65;
/**
 * How many successes make a progress of 1. The greatest of these counts. A longer cycle has a smaller share of
 * refusals.
 */
const LENGTH = {
  calls: 50,
  /** A higher rate shows only when the server's allowance is spent. */
  allowances: 2,
  /** Calls go on being refused until the first refusal has come back. */
  refusalTimes: 7,
  /** A wait in whole seconds wastes up to one. */
  msAfterWait: 10_000,
};
/** Time makes progress too, so that a rate that was measured far too low does not last. */
const BY_TIME = { ms: 22_000, fewestCalls: 8 };
/**
 * A deep cut is often too deep, so a cycle below the expected rate is shortened by the factor `(rate / expected)
 * ** HASTE`.
 */
const HASTE = 2.25;
const SHORTEST = 5;
/**
 * The share by which the rate may grow in one round trip. It may grow more if that risks no more than
 * `MORE_AT_RISK` refusals.
 */
const GROWTH = 0.25;
const MORE_AT_RISK = 0.1;

export class Cycle {
  readonly estimate: Estimate;
  /** The first call that was sent in it. */
  first: Flight | undefined;
  readonly #log: SendLog;
  readonly #length: number;
  readonly #haste: number;
  #successes = 0;
  /** The highest rate at which a call has been accepted. */
  #proven: number;

  constructor(log: SendLog, estimate: Estimate) {
    const { rate, expected, allowance, hasWait } = estimate;
    const ms = Math.max(LENGTH.refusalTimes * log.refusalMs!, hasWait ? LENGTH.msAfterWait : 0);
    const usual = Math.max(LENGTH.calls, LENGTH.allowances * allowance, ms * rate);
    this.estimate = estimate;
    this.#log = log;
    this.#proven = rate;
    this.#haste = Math.min(1, rate / expected) ** HASTE;
    this.#length = Math.max(SHORTEST, this.#haste * usual);
  }

  get phase(): 'steady' | 'probing' {
    return this.progress < PROBES_FROM ? 'steady' : 'probing';
  }

  get progress(): number {
    if (this.first === undefined) return 0;
    const byTime = (this.#log.busy - this.first.busyAt) / (this.#haste * BY_TIME.ms);
    const mostByTime = this.#successes / Math.max(1, this.#haste * BY_TIME.fewestCalls);
    return Math.max(this.#successes / this.#length, Math.min(byTime, mostByTime));
  }

  get rate(): number {
    const { progress } = this;
    const beyond = Math.max(0, progress - 1);
    const share = FIRST_SHARE + (1 - FIRST_SHARE) * progress + 0.15 * beyond + 0.06 * beyond ** 4;
    const most = (1 + GROWTH) * this.#proven + MORE_AT_RISK / this.#log.refusalMs!;
    return Math.min(this.estimate.rate * share, most);
  }

  accepted({ pace }: Flight): void {
    this.#successes++;
    this.#proven = Math.max(this.#proven, pace);
  }
}
