/**
 * How a thread talks to its runner.
 *
 * A blocked caller gets no events. A worker that exits says so itself, but one whose heap is full cannot.
 * So a third thread, the supervisor, holds one end of a channel, the lifeline, which closes however the
 * worker ends. That shows even after the death, so the supervisor starts only once it is needed.
 *
 * Everything can travel on a message port. Blocked calls in quick succession skip it: after
 * answering one, the worker leaves the MAILBOX open for a moment, and the caller puts its next
 * request straight into shared memory. Both sides leave OPEN only by compare-and-swap, so a request
 * is either taken from memory or sent on the port, never both and never neither.
 *
 * The caller sleeps on SIGNAL. It reads SIGNAL, looks for news, and sleeps only while SIGNAL is
 * unchanged; the other two raise SIGNAL after publishing. So no wake-up is lost.
 */
import type { MessagePort } from 'node:worker_threads';
import type { WorkerErrorCode } from '../../../core/errors.js';
import type { Flags } from '../../loading/flags.js';
import type { Target } from '../../loading/target.js';
import type { PackedValue } from './port-codec.js';

// Cells that the caller spins on share one cache line, and those that the worker spins on another.
export const SIGNAL = 0;
/** The id of the call whose result lies in the reply area. */
export const ANSWERED = 1;
/** How many messages the worker has posted. */
export const POSTED = 2;
export const DEAD = 3;
/** The caller is done with this runner, and may send untaken requests to the next. */
export const RETIRED = 4;
/** The loan about which the worker has a question that the caller has yet to take. See questions.ts. */
export const ASKED = 5;
/** Not 0 if the latest question or answer lies on their port. */
export const ON_PORT = 6;
export const MAILBOX = 16;
export const MAIL_ID = 17;
export const MAIL_OP = 18;
export const MAIL_TARGET = 19;
/** The id of the last request that the worker began. */
export const BEGUN = 20;
/** Not 0 if the request in the mailbox is audited. */
export const MAIL_AUDITED = 21;
/** The loan that the blocked caller serves. */
export const SERVING = 22;
/** The loan whose question has been answered, or its negative once the caller has stopped serving. */
export const SERVED = 23;
/** Not 0 once the worker takes requests. */
export const ONLINE = 32;
/** Not 0 while both threads are to spin long. Only a hint, so it needs no atomics. */
export const SPIN_PROBE = 33;
/** Not 0 once a supervisor that owns the worker runs. */
export const OWNED = 34;
/** Not 0 once the `HostData` is on the port. */
export const INTRODUCED = 35;

export const CLOSED = 0;
export const OPEN = 1;
export const FULL = 2;

const CONTROL_BYTES = 256;
/** Pages that are never touched cost no memory. Larger values go through the port. */
export const AREA_BYTES = 20 * 1024 * 1024;
export const REQUEST_AREA = CONTROL_BYTES;
export const REPLY_AREA = CONTROL_BYTES + AREA_BYTES;
export const MEMORY_BYTES = CONTROL_BYTES + 2 * AREA_BYTES;

/** Ids wrap within a cell's range, and skip 0, which means none. */
export const ID_RANGE = 0x3fffffff;

export function nextId(id: number): number {
  return (id % ID_RANGE) + 1;
}

export function controlOf(memory: SharedArrayBuffer): Int32Array {
  return new Int32Array(memory, 0, CONTROL_BYTES / 4);
}

export function isOnline(control: Int32Array): boolean {
  return Atomics.load(control, ONLINE) !== 0;
}

export function raiseSignal(control: Int32Array): void {
  Atomics.add(control, SIGNAL, 1);
  Atomics.notify(control, SIGNAL);
}

/** Calls function `target` with the arguments. */
export const CALL = 0;
/** `[handle, ...args]`: calls function `target`, and keeps the iterator that it returns. */
export const ITERATE = 1;
/** `[handle, cachedGetters, ...args]`: keeps a new instance of class `target`, and returns its fields. */
export const CONSTRUCT = 2;
// For the remaining operations, `target` is the handle of an object that the worker keeps.
/** `[key, ...args]` */
export const METHOD = 3;
/** `[handle, key, ...args]` */
export const ITERATE_METHOD = 4;
/** `[key]` */
export const GET = 5;
/** `[key, value]` */
export const SET = 6;
/** Forgets the object, and runs its own disposer. */
export const DISPOSE = 7;
/** `[key]` */
export const DELETE = 8;

/** Stands for `Symbol.asyncIterator`, since symbols cannot cross threads. */
export const ASYNC_ITERATOR = '@@asyncIterator';

export interface Call {
  id: number;
  op: number;
  target: number;
  /** The caller does nothing else until this is answered. */
  blocked: boolean;
  /** The caller wants to know whether the result's copy is lossy. */
  audited: boolean;
}

export type ToWorker =
  // `lead` is the handle or key that goes before the user's own arguments.
  | { type: 'call'; call: Call; lead: unknown[]; args: PackedValue }
  // Its arguments lie in the request area.
  | { type: 'staged'; call: Call }
  | { type: 'define'; target: number; where: Target }
  | { type: 'forget'; handle: number }
  // Comes before the first call that has a `dual.proxy`.
  | { type: 'questions'; port: MessagePort }
  // Does nothing but show that the worker is alive, and that the caller is no longer blocked.
  | { type: 'ping'; id: number; gaveUpOn?: number };

/** With `self`, a method returned its own instance. */
export type Reply = {
  type: 'reply';
  id: number;
  ok: boolean;
  outcome: PackedValue;
  self?: boolean;
  lossy?: boolean;
};

/** With `idle`, calls are pending but the worker has nothing left to do, as of call `lastId`. */
export type FromWorker = Reply | { type: 'idle'; lastId: number };

export interface ExitReport {
  code: WorkerErrorCode;
  reason: string;
  cause?: PackedValue;
}

/** What the worker says of itself: that it may hold shared permits from now on, or that it has ended. */
export type Notice = { type: 'supervise' } | { type: 'ended'; report: ExitReport };

/** What the worker sends along its lifeline: a table in which it may hold permits, or why it is ending. */
export type LifelineMessage =
  | { type: 'table'; id: string; buffer: SharedArrayBuffer; threadId: number }
  | { type: 'exit'; report: ExitReport };

/** Its port's first message is a `HostData`, which the caller works out while the thread starts. */
export interface WorkerData {
  /** The worker's script. */
  source: string;
  memory: SharedArrayBuffer;
  port: MessagePort;
  lifeline: MessagePort;
}

export interface WorkerStart {
  data: WorkerData;
  argv: string[];
  flags: Flags;
}

export interface SupervisorData {
  memory: SharedArrayBuffer;
  lifeline: MessagePort;
  exitReports: MessagePort;
  /** Set if the supervisor is to start the worker. */
  start: WorkerStart | undefined;
}
