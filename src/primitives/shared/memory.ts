/**
 * The memory behind each shared primitive. It starts with a common head:
 *
 *   0 VERSION  rises after every change that a waiter may care about
 *   1 KIND     which primitive this is
 *   2, 3 ID    random: the same buffer is a different object in each message
 *
 * No wake-up is lost because every waiter reads VERSION, then looks at the state, then sleeps only
 * while VERSION is unchanged; and a change wakes all sleepers, so none can swallow another's.
 */
import { wrongType } from '../../core/check.js';
import type { Subject } from '../../core/observer.js';

export const VERSION = 0;
const KIND = 1;
const ID = 2;
export const HEAD = 4;

const KINDS = ['SharedSemaphore', 'SharedMutex', 'SharedEvent', 'SharedCounterLock'] as const;
export type SharedKind = (typeof KINDS)[number];

/** What to send to another thread, in `workerData`, a message or a dual function's arguments. */
export interface SharedHandle {
  /** The memory that the threads share. Only `from` should read it. */
  readonly buffer: SharedArrayBuffer;
  /** The name that was given, for errors and the debug log. */
  readonly name: string | undefined;
  /** A semaphore's bound on the waiters of each thread, if it has one. */
  readonly maxWaiting?: number;
}

export function allocate(kind: SharedKind, words: number): Int32Array {
  const cells = new Int32Array(new SharedArrayBuffer(4 * (HEAD + words)));
  cells[KIND] = KINDS.indexOf(kind) + 1;
  cells.set(crypto.getRandomValues(new Int32Array(2)), ID);
  return cells;
}

/** Carries opened memory through a public constructor, which otherwise allocates its own. */
export class OpenedHandle {
  readonly cells: Int32Array;
  readonly name: string | undefined;
  readonly maxWaiting: number;

  constructor(kind: SharedKind, handle: SharedHandle) {
    const buffer: unknown = handle?.buffer;
    const isShared = buffer instanceof SharedArrayBuffer && buffer.byteLength % 4 === 0;
    this.cells = isShared ? new Int32Array(buffer) : new Int32Array(HEAD);
    if (this.cells[KIND] !== KINDS.indexOf(kind) + 1)
      throw wrongType('handle', `the handle of a ${kind}`, handle);
    this.name = handle.name;
    this.maxWaiting = handle.maxWaiting ?? Infinity;
  }
}

export function handleOf(cells: Int32Array, subject: Subject): SharedHandle {
  return { buffer: cells.buffer as SharedArrayBuffer, name: subject.name };
}

export function idOf(cells: Int32Array): string {
  return `${cells[ID]}/${cells[ID + 1]}`;
}

export function notifyChange(cells: Int32Array): void {
  Atomics.add(cells, VERSION, 1);
  Atomics.notify(cells, VERSION);
}
