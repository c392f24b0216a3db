/** What the main thread and its loop watcher share. */

/** The main thread adds to this cell whenever it shows that it is not stuck. */
export const BEATS = 0;
/** It adds to this one whenever it has been interrupted. */
export const INTERRUPTS = 1;

/** The channel on which an interrupt arrives in the main thread. */
export const INTERRUPT_CHANNEL = 'waitwise:interrupt';

export interface Interrupt {
  /** How long the block has lasted. */
  readonly ms: number;
  /** What `BEATS` held during the block. The block can end while its interrupt is on the way. */
  readonly beats: number;
}

export interface WatcherData {
  readonly cells: Int32Array;
  readonly port: import('node:worker_threads').MessagePort;
  readonly stallAfter: number;
  /** What to write if the main thread cannot be interrupted, and after how long. */
  readonly lastResort: { line: string; after: number } | undefined;
}
