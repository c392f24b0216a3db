/**
 * Finds the rate of a server that says nothing but "too many". It does no I/O and reads no clock.
 *
 *     starting ──────────────────────────────┐
 *                                            ├── dense refusals ──▶ recovering
 *     steady ── many successes ──▶ probing ──┘                          │
 *       ▲                                                               │
 *       └─────────────────── a later call is accepted ──────────────────┘
 *
 * - `starting`: the rate grows by half in each round trip.
 * - `steady`: calls go just below the measured rate, for long enough that refusals stay a few in a hundred.
 * - `probing`: calls go ever faster, to find a limit that is higher than measured.
 * - `recovering`: calls go at growing gaps until the server takes one. The log of what it has accepted then gives
 *   the next measured rate. After an outage, the phase before it goes on instead.
 *
 * Dense refusals end any phase. If the refusals turn out to have had another cause, it goes back to `starting`.
 *
 * The rate grows only by calls that it has held back, and it is measured by a clock that runs only while there is
 * work to send. So neither a trickle nor an idle spell teaches it anything. All rates are starts a millisecond.
 */
import { Cycle } from './cycle.js';
import { Evidence, type Refusal } from './evidence.js';
import type { Flight } from './flight.js';
import { Recovery } from './recovery.js';
import { SendLog } from './send-log.js';
import { FASTEST, Start } from './start.js';

export type Phase = 'starting' | 'steady' | 'probing' | 'recovering';

/** Timers are coarser than the gaps at a high rate, so it may catch up by this much. */
const CATCH_UP_MS = 4;

export class Pacer {
  /** The end of the wait that the server has asked for. */
  pausedUntil = -Infinity;
  #state: Start | Cycle | Recovery;
  readonly #longestGap: number;
  readonly #log = new SendLog();
  readonly #evidence = new Evidence();
  /** When the last call was due. The next is paced from then. */
  #lastDue = -Infinity;
  /** How late timers fire, on average. */
  #lateMs = 0;
  /** The calls up to this number were sent before the present phase, and tell nothing about its rate. */
  #staleUpTo = 0;

  constructor(start: number, longestGap: number) {
    this.#state = new Start(start);
    this.#longestGap = longestGap;
  }

  get phase(): Phase {
    return this.#state.phase;
  }

  get rate(): number {
    const { rate, phase } = this.#state;
    if (rate >= FASTEST) return Infinity;
    return phase === 'starting' ? rate : Math.max(rate, 1 / this.#longestGap);
  }

  /** A call that a quota's headers cover needs no pace until the server has refused for another reason. */
  fitsAt(time: number, isCovered: boolean): number {
    const state = this.#state;
    let due = isCovered && state instanceof Start ? time : this.#lastDue + 1 / this.rate;
    if (state instanceof Recovery)
      due = Math.min(due, Math.max(state.endsAt, this.#lastDue + 1 / state.next.rate));
    return Math.max(time, this.pausedUntil, due);
  }

  send(flight: Flight): void {
    const [time, due] = [flight.sentAt, this.fitsAt(-Infinity, false)];
    this.#review(time);
    this.#log.add(flight, due);
    if (this.#state instanceof Cycle) this.#state.first ??= flight;
    // It may be the probe of a recovery.
    else this.#review(time);
    const { rate } = this;
    const gap = 1 / rate;
    flight.pace = Math.min(rate, FASTEST);
    flight.wasPaced = time - due <= Math.max(gap, CATCH_UP_MS);
    if (time >= due && time - due < CATCH_UP_MS) this.#lateMs += (time - due - this.#lateMs) / 8;
    // A late timer must not slow the rate, but an idle spell earns no burst.
    this.#lastDue =
      Math.max(gap, time - due) < CATCH_UP_MS ? Math.min(time, due) : time - this.#lateMs;
  }

  accepted(flight: Flight, time: number): void {
    this.#review(time);
    const state = this.#state;
    if (state instanceof Recovery || flight.number <= this.#staleUpTo) return;
    if (this.#evidence.accepted()) this.restart();
    else if (flight.wasPaced && this.#evidence.isClear) state.accepted(flight, time);
  }

  refused(flight: Flight, time: number, refusal: Refusal): void {
    this.#log.noteRefusal(flight, time);
    const [state, isPrompt] = [this.#state, flight === this.#log.last];
    if (flight.number <= this.#staleUpTo) return;
    if (state instanceof Recovery) state.refused(flight, refusal.wait);
    else if (this.#evidence.refused(refusal, state.phase, isPrompt))
      this.#state = new Recovery(this.#log, state, flight, refusal);
    // A refused call has used no quota, so the next call may go in its place. If the limit is really reached, that
    // call is refused too.
    else if (isPrompt) this.#lastDue = -Infinity;
    this.#review(time);
  }

  /** The refusals have turned out to have another cause, so the rate is found anew. */
  restart(): void {
    const state = this.#state;
    this.#enter(new Start((state instanceof Recovery ? state.before : state).rate));
  }

  #review(time: number): void {
    const state = this.#state;
    if (!(state instanceof Recovery)) return;
    state.review(time);
    if (state.endsAt <= time) this.#enter(state.next);
  }

  #enter(state: Start | Cycle): void {
    this.#state = state;
    this.#staleUpTo = this.#log.last?.number ?? 0;
    this.#evidence.forget();
  }
}
