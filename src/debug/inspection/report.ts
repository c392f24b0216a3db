/** What `waitwise inspect` gets from the copy of waitwise that a thread has loaded. */
import type { Trace } from '../output/trace.js';
import type { DebugEvent, Snapshot } from '../types.js';

export interface PrimitivesReport extends Snapshot {
  /** The ids of the primitives whose waiters did not move while it looked. */
  stuck: number[];
  /** What the daemon found, if it was turned on. */
  events?: DebugEvent[];
  trace?: Trace;
}
