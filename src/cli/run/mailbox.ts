/**
 * How `waitwise run` and the threads that it follows talk: by files in a private folder. A thread can write one
 * while it exits, nothing keeps it alive, and its own output stays as it is.
 *
 * - `PID-THREAD.runs` is there while a thread is followed.
 * - `question` asks every thread for a letter. A thread that has seen it renames its file to `PID-THREAD.answers`.
 * - `PID-THREAD-N.letter` is one `Letter`. It is written under another name first, so it is never seen in part.
 */
import type { Reading } from '../../debug/hangs/reading/types.js';

/** Holds the `Orders` as JSON. */
export const ORDERS_VARIABLE = 'WAITWISE_RUN';
export const QUESTION = 'question';
export const POLL_MS = 100;

export interface Orders {
  readonly folder: string;
  /** Functions that have not resumed for this long are reported. */
  readonly afterMs: number | undefined;
}

export interface Letter {
  /** It has run out of work, a function has been silent for long, or it was asked. */
  readonly reason: 'exit' | 'silence' | 'question';
  readonly pid: number;
  readonly threadId: number;
  readonly script: string | undefined;
  readonly reading: Reading;
}
