/**
 * The pacer's phase after dense refusals. It ends when the fate of every call from before it is known, and the
 * server has accepted a call that was sent after the last refused one. That call is the probe.
 *
 * Replies come late and out of order, so each review reads the log anew, in the order of sending.
 */
import { Cycle } from './cycle.js';
import { estimate, type Measurement, type Span } from './estimate.js';
import type { Refusal } from './evidence.js';
import { ARRIVAL_MS, type Flight } from './flight.js';
import type { SendLog } from './send-log.js';
import { FASTEST, type Start } from './start.js';

/** The gap between probes is this share of the time for which the server has been closed. */
const PROBE_GAP = 0.4;
/** Beyond 30 s, it grows by only this share. */
const LONG_PROBE_GAP = { ms: 30_000, share: 0.2 };
/** The first rate may have been far too high to probe at. */
const FIRST_PROBE_MS = 10;
/** The server is taken to have opened this far from the last refused call towards the probe. */
const OPENING = 0.2;
/** A server that is closed for longer than this, and twice as long as last time, has had an outage. */
const OUTAGE_MS = 15_000;
const JITTER_MS = 30;
const SECOND = 1000;

export class Recovery {
  readonly phase = 'recovering';
  readonly before: Start | Cycle;
  /** These three are as of the last review. */
  rate = 0;
  next: Start | Cycle;
  endsAt = Infinity;
  readonly #log: SendLog;
  /** The cycle that has ended, and its progress then. */
  readonly #cycle: Cycle | undefined;
  readonly #progress: number;
  /** The refused call had not been paced, since a quota's headers had covered it. */
  readonly #wasUnpaced: boolean;
  /** The number of the last call from before it. */
  readonly #upTo: number;
  /** The first and the last refused call, and the wait that the server named for the last. */
  #first: Flight;
  #last: Flight;
  #wait: number | undefined;

  constructor(log: SendLog, before: Start | Cycle, refused: Flight, { wait, isCovered }: Refusal) {
    this.before = this.next = before;
    this.#log = log;
    this.#cycle = before instanceof Cycle ? before : undefined;
    this.#progress = this.#cycle?.progress ?? 0;
    this.#wasUnpaced = isCovered && this.#cycle === undefined;
    this.#upTo = log.last!.number;
    this.#first = this.#last = refused;
    this.#wait = wait;
  }

  refused(flight: Flight, wait: number | undefined): void {
    if (flight.number > this.#last.number) [this.#last, this.#wait] = [flight, wait];
    if (flight.number < this.#first.number) this.#first = flight;
  }

  review(time: number): void {
    const [log, earlier] = [this.#log, this.#cycle?.estimate];
    const probe = log.between(this.#last.number + 1, Infinity).find(isUnrefused);
    const probeKnownAt = probe ? log.knownAt(probe) : Infinity;
    this.endsAt = log
      .between(this.#first.number, this.#upTo)
      .reduce((at, flight) => Math.max(at, log.knownAt(flight)), probeKnownAt);

    const measured = this.#measure(time, probeKnownAt <= time ? probe! : this.#last);
    const { closedMs, wait, accepted } = measured;
    const cycle = new Cycle(log, estimate(measured, earlier, this.#progress));
    const gap = Math.max(1 / cycle.rate, earlier ? 0 : FIRST_PROBE_MS) + PROBE_GAP * closedMs;
    const longestGap = Math.max(LONG_PROBE_GAP.ms, LONG_PROBE_GAP.share * closedMs);
    this.rate = wait ? cycle.rate : 1 / Math.min(gap, longestGap);

    // The first time, a long closure may be a window, unless there was no rate to measure.
    const isUnusual = earlier
      ? closedMs > 2 * earlier.closedMs
      : this.#wasUnpaced || accepted === 0;
    if (wait || closedMs <= OUTAGE_MS || !isUnusual) this.next = cycle;
    else this.next = earlier ? new Cycle(log, { ...earlier, closedMs }) : this.before;
  }

  /** Measures the server's rate. Until a probe has passed, `probe` is the last refused call. */
  #measure(time: number, probe: Flight): Measurement {
    const [first, last, wait, log] = [this.#first, this.#last, this.#wait, this.#log];
    const isKnown = (flight: Flight): boolean => log.knownAt(flight) <= time;
    // A wait in whole seconds has been rounded up, so the server may open up to a second sooner.
    const isRounded = Boolean(wait) && wait! % SECOND === 0;
    const untilOpen = wait
      ? wait - Number(isRounded) * SECOND
      : OPENING * (probe.busyAt - last.busyAt);
    const opensAt = last.busyAt + untilOpen;
    const accepted = log
      .between(0, last.number)
      .filter((flight) => isUnrefused(flight) && (flight.number < first.number || isKnown(flight)));
    const [start = last] = log.between(
      this.#cycle ? (this.#cycle.first ?? first).number : 0,
      last.number,
    );
    const burst = log.between(first.number, Math.min(last.number, this.#upTo));
    const known = burst.filter(isKnown);
    const burstMs = (burst.at(-1) ?? first).busyAt - first.busyAt;
    return {
      sending: this.#wasUnpaced ? FASTEST : first.pace,
      accepted: accepted.length,
      highest: highestAverage(accepted, opensAt, isRounded),
      cycle: {
        calls: accepted.filter(({ number }) => number >= start.number).length,
        ms: opensAt - start.busyAt,
      },
      during: {
        calls: known.filter((one) => isUnrefused(one) && one.busyAt > first.busyAt + ARRIVAL_MS)
          .length,
        ms: (burstMs * known.length) / Math.max(1, burst.length),
      },
      closedMs: opensAt - (wait ? last : (accepted.at(-1) ?? first)).busyAt,
      wait,
    };
  }
}

function isUnrefused({ outcome }: Flight): boolean {
  return outcome !== 'refused';
}

/** Over the stretches from each of `accepted` to `end`. Most windows last whole seconds, which mends a rounded `end`. */
function highestAverage(accepted: Flight[], end: number, isRounded: boolean): Span {
  let highest: Span = { calls: 0, ms: 1 };
  for (const [n, { busyAt }] of accepted.entries()) {
    const calls = accepted.length - n;
    const ms = isRounded
      ? SECOND * Math.max(1, Math.ceil((end - busyAt - JITTER_MS) / SECOND))
      : Math.max(1, end - busyAt);
    if (calls * highest.ms >= highest.calls * ms) highest = { calls, ms };
  }
  return highest;
}
