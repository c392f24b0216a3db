import { shareClass } from './copies.js';

/** Why a worker could not finish a call. */
export type WorkerErrorCode =
  | 'WORKER_LOAD_FAILED'
  | 'WORKER_EXITED'
  | 'WORKER_OUT_OF_MEMORY'
  | 'NEVER_SETTLES'
  | 'NOT_CLONEABLE'
  | 'NOT_SELF_CONTAINED'
  | 'FUNCTION_NOT_FOUND'
  | 'RUNNER_REPLACED'
  | 'INTERRUPTED';

/** The `code` of a `WaitwiseError`. Match on this, and not on the message. */
export type ErrorCode =
  | 'TIMEOUT'
  | 'CANCELLED'
  | 'CLOSED'
  | 'QUEUE_FULL'
  | 'DEADLOCK'
  | 'SYNC_UNSUPPORTED'
  | 'LEASE_LOST'
  | 'REDIS_FAILED'
  | 'RATE_LIMITED'
  | WorkerErrorCode;

export interface ErrorDetails {
  name?: string | undefined;
  cause?: unknown;
}

/** The base of every error but those for bad arguments, which are `TypeError` or `RangeError`. */
export class WaitwiseError extends Error {
  override name = 'WaitwiseError';
  /** Stable across releases, unlike the message. */
  declare readonly code: ErrorCode;
  /** The `name` of the primitive or function that failed. */
  declare readonly primitive: string | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details);
    Object.assign(this, { code, primitive: details.name });
  }

  static {
    shareClass(this, 'WaitwiseError');
  }
}

/** Each is `file:line:column function`, followed by its callers. */
export interface TimeoutLines {
  /** The call that has timed out. */
  caller?: string;
  /** Where the oldest holder asked for the primitive. */
  holderBegan?: string;
  /** Where the oldest holder is suspended now. */
  holderNow?: string;
}

/** A `timeout` or `jobTimeout` ran out. */
export class TimeoutError extends WaitwiseError {
  override name = 'TimeoutError';
  /** How full the primitive was when a wait for it timed out. The caller counts as waiting. */
  declare readonly state?: { holding: number; waiting: number };
  /** While debugging is on, the lines behind it. They are not in `message`, which servers send to clients. */
  declare readonly lines?: TimeoutLines;
  constructor(message: string, details?: ErrorDetails) {
    super('TIMEOUT', message, details);
  }

  static {
    shareClass(this, 'TimeoutError');
  }
}

/** The work was dropped by `clear()`, `cancel()` or `delete()`. */
export class CancelledError extends WaitwiseError {
  override name = 'CancelledError';
  constructor(message: string, details?: ErrorDetails) {
    super('CANCELLED', message, details);
  }

  static {
    shareClass(this, 'CancelledError');
  }
}

/** The queue, client or instance is closed. */
export class ClosedError extends WaitwiseError {
  override name = 'ClosedError';
  constructor(message: string, details?: ErrorDetails) {
    super('CLOSED', message, details);
  }

  static {
    shareClass(this, 'ClosedError');
  }
}

/** A call found `maxWaiting` callers, or `maxSize` jobs, already waiting. */
export class QueueFullError extends WaitwiseError {
  override name = 'QueueFullError';
  constructor(message: string, details?: ErrorDetails) {
    super('QUEUE_FULL', message, details);
  }

  static {
    shareClass(this, 'QueueFullError');
  }
}

/** A sync call needs something that only its own, blocked, thread could release. */
export class DeadlockError extends WaitwiseError {
  override name = 'DeadlockError';
  constructor(message: string, details?: ErrorDetails) {
    super('DEADLOCK', message, details);
  }

  static {
    shareClass(this, 'DeadlockError');
  }
}

/** The sync runner or an executor could not finish a call. `code` says why. */
export class WorkerError extends WaitwiseError {
  override name = 'WorkerError';
  declare readonly code: WorkerErrorCode;
  // oxlint-disable-next-line no-useless-constructor -- it narrows the type of `code`
  constructor(code: WorkerErrorCode, message: string, details?: ErrorDetails) {
    super(code, message, details);
  }

  static {
    shareClass(this, 'WorkerError');
  }
}

/** `String`, for anything that can be thrown. */
export function textOf(thrown: unknown): string {
  try {
    return String(thrown);
  } catch {
    return 'an object that has no text';
  }
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : textOf(thrown);
}

/** For an error that no caller is left to get. Unlike an unhandled rejection, it ends no process. */
export function warn(what: string, error: unknown): void {
  const message = `${what}: ${(error instanceof Error && error.stack) || textOf(error)}`;
  if (globalThis.process?.emitWarning === undefined) console.warn(message);
  else process.emitWarning(message, 'WaitwiseWarning');
}
