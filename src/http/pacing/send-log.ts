/** The calls that were sent last, on a clock that runs only while there is work to send. */
import type { Flight } from './flight.js';

const REMEMBERED = 300;
/** If a call comes this much later than it was due, there was no work in between. */
const IDLE_MS = 1000;
/** A refusal is overdue after this many times the usual, and this much more. */
const OVERDUE = { times: 2.5, ms: 20 };

export class SendLog {
  /** How long the server's refusals take to come, on average. */
  refusalMs: number | undefined;
  /** Their numbers have no gaps. */
  #flights: Flight[] = [];

  get last(): Flight | undefined {
    return this.#flights.at(-1);
  }

  /** The clock as of the last call. */
  get busy(): number {
    return this.last?.busyAt ?? 0;
  }

  add(flight: Flight, due: number): void {
    const { sentAt = flight.sentAt, busyAt = 0 } = this.last ?? {};
    flight.busyAt = busyAt + Math.min(flight.sentAt, Math.max(due, sentAt) + IDLE_MS) - sentAt;
    if (this.#flights.push(flight) >= 2 * REMEMBERED)
      this.#flights = this.#flights.slice(REMEMBERED);
  }

  noteRefusal({ sentAt }: Flight, time: number): void {
    this.refusalMs = (3 * (this.refusalMs ?? time - sentAt) + time - sentAt) / 4;
  }

  /** The calls from one number to another, as far as they are remembered. */
  between(from: number, to: number): Flight[] {
    const oldest = this.#flights[0]!.number;
    return this.#flights.slice(Math.max(0, from - oldest), Math.max(0, to - oldest + 1));
  }

  /** When a call's fate is known. A refusal often comes long before a success, so one that is overdue is not coming. */
  knownAt({ outcome, sentAt }: Flight): number {
    return outcome === 'unknown'
      ? sentAt + OVERDUE.times * this.refusalMs! + OVERDUE.ms
      : -Infinity;
  }
}
