/** The pacer's first phase, which lasts until the server first refuses densely. */
import type { Flight } from './flight.js';

/** From this rate on, there is no point in pacing. */
export const FASTEST = 100;
/** How much the rate may grow in one round trip. */
const GROWTH = 0.5;

export class Start {
  readonly phase = 'starting';

  constructor(public rate: number) {}

  /**
   * Each success lets half a call more be in flight. So the number of calls at risk grows only with the number
   * that have passed.
   */
  accepted({ sentAt, pace }: Flight, time: number): void {
    const grown = Math.min(this.rate + GROWTH / (time - sentAt), (1 + GROWTH) * pace);
    this.rate = Math.max(this.rate, grown);
  }
}
