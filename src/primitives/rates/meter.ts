import type { WindowSpec } from './rate-spec.js';

/** The arithmetic of one window or bucket of a rate. Times never go back. */
export interface Meter {
  readonly spec: WindowSpec;
  /** How much fits at `time`. It is below 0 while it is overdrawn. */
  room(time: number): number;
  /** The earliest time, from `time` on, at which `cost` more fits. */
  fitsAt(time: number, cost: number): number;
  /** Counts a start. Starts are numbered in order. Several old starts may come as one, under the number of the last. */
  record(time: number, cost: number, startNumber: number): void;
  /** That start has turned out to cost `change` more. */
  amend(time: number, change: number, startNumber: number): void;
  /** Goes on with the same state under `spec`, which is of the same kind. A window keeps its `per`. */
  change(spec: WindowSpec, time: number): void;
  copy(): Meter;
}
