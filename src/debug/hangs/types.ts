/** What `asyncStacks()` and the commands tell of a thread. All of it is plain JSON. */
import type { Frame } from '../types.js';

/** Async functions that are suspended on the same lines. */
export interface AsyncStack {
  /** How many calls. It is an estimate unless `isExact`. */
  count: number;
  isExact: boolean;
  /** The innermost `await` and its callers, six at most. */
  frames: Frame[];
  /** The package or the part of Node that the innermost line has called, where that is known. */
  waitsIn?: string;
  /** The primitives of waitwise under which these calls run. */
  holds?: string[];
  /** The primitive of waitwise in whose line they wait. */
  waitsFor?: string;
  /** For how long the oldest has not resumed. Known only while awaits are tracked. */
  ms?: number;
}

/** Servers, sockets, timers or the like that keep the process from exiting. */
export interface KeepAlive {
  /** Such as "a server on 127.0.0.1:3000". */
  what: string;
  count: number;
  /** Where they were opened. Known only while awaits are tracked. */
  frames?: Frame[];
}

/** Where the async functions of one thread wait, and what keeps it alive. */
export interface AsyncStacks {
  /** Those with a line of your own code, and only with those lines. At most 200. */
  stacks: AsyncStack[];
  /** Those that lie wholly in Node or in dependencies. At most 200. */
  otherStacks: AsyncStack[];
  /** What the event loop still waits for. At most 200. */
  keptAliveBy: KeepAlive[];
  /** What the lists lack, if anything, and why. */
  gaps: string[];
}
