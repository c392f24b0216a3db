/** The one place where a caller's thread blocks. */
import { realNow } from '../../core/clock.js';
import { shared } from '../../core/copies.js';
import { WaitwiseError, WorkerError } from '../../core/errors.js';
import { builtin, isNode } from '../../core/node.js';
import { observer } from '../../core/observer.js';

/**
 * Run before this thread blocks, and now and then while it does, unless they are told that this is the
 * last time. An async waiter that kept its place in a line across threads could not take its turn, and
 * would hold up every other thread.
 */
export const beforeBlocking: Set<(isLast: boolean) => void> = /* @__PURE__ */ shared(
  'beforeBlocking',
  () => new Set(),
);

export function stepAside(isLast = false): void {
  if (beforeBlocking.size > 0) for (const hook of beforeBlocking) hook(isLast);
}

const SLICE_MS = 50;

/** Blocks while `cells[index]` is `seen`, for at most `ms`. It may return sooner. */
export function sleepOn(cells: Int32Array, index: number, seen: number, ms: number): void {
  stepAside();
  if (Atomics.wait(cells, index, seen, Math.min(ms, SLICE_MS)) !== 'timed-out' || ms <= SLICE_MS)
    return;
  const until = realNow() + ms - SLICE_MS;
  // It is one stretch, as a Ctrl-C between two would be lost. No hook may be cut off by one.
  const isInterruptible = isNode() && process.listenerCount('SIGINT') > 0;
  if (isInterruptible) stepAside(true);
  const wait = (): void => {
    for (let left = ms - SLICE_MS; left > 0; left = until - realNow()) {
      if (!isInterruptible) stepAside();
      observer?.whileBlocked();
      const isWatched = observer !== undefined || beforeBlocking.size > 0;
      if (
        Atomics.wait(cells, index, seen, isWatched ? Math.min(left, SLICE_MS) : left) !==
        'timed-out'
      )
        return;
    }
  };
  if (isInterruptible) waitInterruptibly(wait);
  else wait();
}

export function sleepFor(ms: number): void {
  try {
    sleepOn(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  } catch (cause) {
    if (isNode()) throw cause;
    const message =
      'a sync call has to wait for its limit, and this thread cannot block. Await the call instead.';
    throw new WaitwiseError('SYNC_UNSUPPORTED', message, { cause });
  }
}

/** Runs the program's listeners for a Ctrl-C, and gives the error that ends the blocked call. */
export function interrupted(): WorkerError {
  process.emit('SIGINT', 'SIGINT');
  return new WorkerError('INTERRUPTED', 'a blocked sync call was interrupted by SIGINT (Ctrl-C)');
}

// With a SIGINT listener, Ctrl-C no longer kills the process, and a blocked thread would never
// run that listener. A script run with `breakOnSigint` is the one thing that Node will interrupt.
function waitInterruptibly(wait: () => unknown): void {
  const key = Symbol.for('waitwise.wait');
  Reflect.set(globalThis, key, wait);
  try {
    builtin('vm').runInThisContext('globalThis[Symbol.for("waitwise.wait")]()', {
      breakOnSigint: true,
    });
  } catch (error) {
    if ((error as { code?: string }).code !== 'ERR_SCRIPT_EXECUTION_INTERRUPTED') throw error;
    throw interrupted();
  } finally {
    Reflect.deleteProperty(globalThis, key);
  }
}
