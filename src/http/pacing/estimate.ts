/**
 * Works out a server's rate from the calls that it has accepted. Dense refusals show that its allowance is spent,
 * which gives three figures:
 *
 * - The highest average over any stretch that ends where the server opens again. It is exact for a window, whose
 *   start is among those stretches, and otherwise too high.
 * - The average over the cycle. It is exact for a token bucket that has not been full in between, and otherwise too
 *   low. The further the cycle has probed, the more it lags. The first time, it is the average since the start.
 *   That is too high by the allowance and too low by the slow start, and serves as a first try.
 * - The average between the first refusal and the last. It needs a burst of them, as when refusals are slow.
 *
 * Too high an estimate is the cheaper mistake. The allowance is spent, so the next refusal soon corrects it.
 */

/** Calls that were accepted, and the time that they took. */
export interface Span {
  readonly calls: number;
  readonly ms: number;
}

export interface Measurement {
  /** The rate at which the first refused call was sent. */
  readonly sending: number;
  /** How many of the logged calls were accepted. */
  readonly accepted: number;
  readonly highest: Span;
  readonly cycle: Span;
  readonly during: Span;
  /** For how long the server has taken nothing. */
  readonly closedMs: number;
  readonly wait: number | undefined;
}

export interface Estimate {
  readonly rate: number;
  /** The rate before the cut. At the first cut there is none, so it is the highest rate that is likely. */
  readonly expected: number;
  /** The highest of the recent estimates. A client that is far below it has probably lost out to rivals by bad luck. */
  readonly peak: number;
  /** About how many calls the server takes at once: those before its first refusals. */
  readonly allowance: number;
  readonly closedMs: number;
  readonly hasWait: boolean;
}

/**
 * The share of the highest average that is tried. If the server names a wait, the time when it opens is known, and
 * no margin is needed.
 */
const MARGIN = 0.94;
/**
 * As a cycle's progress goes from `from` to `to`, the estimate moves from the cycle's average to the highest
 * average.
 */
const BOLD = { from: 0.8, to: 1.5 };
/** Fewer calls than this are no measurement. */
const FEWEST = 5;
/** Without a measurement, at most this rate is trusted. */
const USUAL_RATE = 0.01;
const WEIGHT_OF_BURST = 0.75;
/** One cut leaves at least this share. A client with rivals can be refused many times by bad luck. */
const DEEPEST_CUT = 0.3;
const PEAK_FADING = 0.3;
/** A window that closes for longer than this is better spent at once than spread out. */
const LONG_WINDOW_MS = 300_000;
const MOST_ALLOWANCE = 200;

function rateOf({ calls, ms }: Span): number {
  return Math.max(calls, 0.5) / Math.max(ms, 1);
}

/** A `weight` of 0 gives `from`, and 1 gives `to`. */
function blend(from: number, to: number, weight: number): number {
  return from * (to / from) ** Math.min(Math.max(weight, 0), 1);
}

/** `progress` is that of the cycle that has ended, if there was one. */
export function estimate(
  { sending, accepted, highest, cycle, during, closedMs, wait }: Measurement,
  earlier: Estimate | undefined,
  progress: number,
): Estimate {
  const most = Math.min(sending, accepted > 0 ? rateOf(highest) : Infinity);
  const least = accepted > 0 || earlier ? Math.min(most, rateOf(cycle)) : most;
  const bold = Math.max(least, wait ? most : most * MARGIN);
  let rate = blend(least, bold, (progress - BOLD.from) / (BOLD.to - BOLD.from));
  if (during.calls >= FEWEST) rate = blend(rate, Math.min(most, rateOf(during)), WEIGHT_OF_BURST);

  const trusted = earlier?.rate ?? (accepted < FEWEST ? Math.min(sending, USUAL_RATE) : 0);
  const floor = DEEPEST_CUT * (closedMs > LONG_WINDOW_MS ? sending : trusted);
  return {
    // A server that names a wait takes at least one call in that time.
    rate: Math.max(rate, floor, wait ? Math.min(sending, 1 / wait) : 0),
    expected: earlier ? Math.max(earlier.rate, earlier.peak / 2) : Math.max(trusted, bold),
    peak: earlier ? Math.max(rate, blend(earlier.peak, earlier.rate, PEAK_FADING)) : rate,
    allowance: earlier?.allowance ?? Math.min(accepted, MOST_ALLOWANCE),
    closedMs,
    hasWait: Boolean(wait),
  };
}
