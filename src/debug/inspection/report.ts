/** What `waitwise inspect` gets from a process. */
import type { Trace } from '../output/trace.js';
import type { DebugEvent, Frame, Snapshot } from '../types.js';

export interface InspectionReport extends Snapshot {
  pid: number;
  /** The ids of the primitives whose waiters did not move while it looked. */
  stuck: number[];
  /** Set if the event loop did not turn meanwhile. */
  blocked?: { frames: Frame[]; isSyncCall: boolean };
  /** What keeps the process alive, by Node's name for each kind. */
  resources: { type: string; count: number }[];
  /** The addresses on which it listens. */
  servers: string[];
  /** What the daemon found, if it was turned on. */
  events?: DebugEvent[];
  trace?: Trace;
}
