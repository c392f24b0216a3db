/** What every main entry exports: the errors, and the options of any wait. */
export type { WaitOptions } from '../core/waiting/wait-options.js';
export {
  CancelledError,
  ClosedError,
  DeadlockError,
  QueueFullError,
  TimeoutError,
  WaitwiseError,
  WorkerError,
  type ErrorCode,
} from '../core/errors.js';
