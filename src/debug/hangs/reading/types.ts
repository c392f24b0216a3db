/** What is read inside a thread. It is plain JSON, since another process may turn it into a report. */
import type { Stack } from '../../stacks/frames.js';

/** The functions that await a pending promise, innermost first. */
export interface Chain {
  readonly frames: Stack;
  /** How many pending promises have just these frames. */
  promises: number;
  /** How many of the promises the innermost function itself may await. It is known only while awaits are tracked. */
  awaits?: number | undefined;
  /** The age of the oldest, while awaits are tracked. */
  ms?: number | undefined;
  /** The program need not wait for it: it has lost a race, or sleeps on a timer that is unref'd. */
  isExcused?: boolean | undefined;
}

/** The marks by which a holder's function is recognised among frames. */
export interface FunctionMarks {
  readonly name: string | undefined;
  readonly firstLine: number | undefined;
  /** For a function that is not async and so has no frame, the names that it calls. */
  readonly callees: readonly string[] | undefined;
}

/** Holders or waiters of one primitive that have the same function and callers. */
export interface PartyGroup {
  readonly role: 'holder' | 'waiter';
  /** Its title, such as `Semaphore "db"`. */
  readonly primitive: string;
  /** Its id in a snapshot that was taken with the reading. */
  readonly primitiveId: number | undefined;
  /** The places of its members among the primitive's first holders or waiters. */
  readonly places: number[];
  readonly count: number;
  /** The count rests on a sample of a long line. */
  readonly isSample: boolean;
  readonly callers: Stack;
  readonly fn: FunctionMarks | undefined;
  /** Waiting is normal for them, as for the consumers of an empty queue. */
  readonly isExcused: boolean;
}

export interface Resource {
  readonly what: string;
  readonly openedAt: Stack;
}

export interface Reading {
  readonly chains: Chain[];
  readonly parties: PartyGroup[];
  readonly resources: Resource[];
  readonly gaps: string[];
}
