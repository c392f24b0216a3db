import type { Reading } from '../../debug/hangs/reading/types.js';
import type { PrimitivesReport } from '../../debug/inspection/report.js';
import type { Stack } from '../../debug/stacks/frames.js';

/** What the agent tells of its thread. */
export interface AgentReport {
  threadId: number;
  reading: Reading;
  /** Set where waitwise is loaded. */
  primitives?: PrimitivesReport | undefined;
  /** Set if the event loop did not turn meanwhile. */
  blocked?: { frames: Stack; isSyncCall: boolean } | undefined;
  /** What keeps the thread alive, by Node's name for each kind. */
  resources: { type: string; count: number }[];
  /** The addresses on which it listens. */
  servers: string[];
}

export interface Memory {
  /** The size of the thread's heap. */
  heapBytes: number;
  /** What the machine, or the container of the process, has left. */
  freeBytes: number;
}
