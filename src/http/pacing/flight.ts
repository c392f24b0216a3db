import type { Weight } from '../../primitives/rates/rate-spec.js';

/**
 * A call is taken to reach its server within this long, or else by the time of its reply. So calls that are sent
 * this close together may overtake each other.
 */
export const ARRIVAL_MS = 100;

/** One call that a server's limiter has let start. Everything that the limiter learns is about one of these. */
export class Flight {
  outcome: 'unknown' | 'accepted' | 'refused' = 'unknown';
  /** It is no longer in flight, with or without a reply. */
  hasLanded = false;
  /** How many calls were in flight when it was sent. */
  alongside = 0;
  /** The pacer's clock and rate when the call was sent, and whether that rate had held the call back. */
  busyAt = 0;
  pace = Infinity;
  wasPaced = false;

  constructor(
    /** Counts up from 1. It is 0 for a call that has come by a redirect, and so was never counted. */
    readonly number: number,
    readonly sentAt: number,
    readonly weight: number,
    /** The named quotas that it counts against. Undefined stands for all. */
    readonly scope: Scope,
    /** False if a reply is only guessed to be this call's, as for `observe`. */
    readonly isCertain: boolean,
  ) {}
}

export type Scope = readonly string[] | undefined;

/** What a weight counts against a server's quota of tokens or bytes. */
export function amountOf(weight: Weight): number {
  return typeof weight === 'number'
    ? weight
    : Object.values(weight).reduce((sum, n) => sum + n, 0) || 1;
}
