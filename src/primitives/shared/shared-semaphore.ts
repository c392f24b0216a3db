import { checkFunction, checkLimit, checkNumber } from '../../core/check.js';
import { builtin } from '../../core/node.js';
import { tryFinally } from '../../core/promises.js';
import {
  ACQUIRE_KEYS,
  callersRequest,
  toLimiterSettings,
  type AcquireOptions,
  type LimiterOptions,
} from '../limits/limit-engine.js';
import type { Permit } from '../semaphores/permit.js';
import { PooledSemaphore } from '../semaphores/semaphore.js';
import { handleOf, OpenedHandle, type SharedHandle, type SharedKind } from './memory.js';
import { newPermitTable, reclaim } from './permit-table.js';
import { SharedPool } from './shared-pool.js';
import { isSync, type SyncOptions } from './sync-wait.js';

/** What `SharedSemaphore` and `SharedMutex` have in common. */
export abstract class ThreadSemaphore extends PooledSemaphore<AcquireOptions> {
  readonly #pool: SharedPool;

  /** @internal */
  protected constructor(kind: SharedKind, capacity: number, options: LimiterOptions | undefined) {
    const pool =
      options instanceof OpenedHandle
        ? SharedPool.for(kind, options, options.cells)
        : SharedPool.for(
            kind,
            toLimiterSettings(options),
            newPermitTable(kind, checkLimit('capacity', capacity, 0)),
          );
    super(pool);
    this.#pool = pool;
  }

  /** Send this to another thread, and open it there with `from`. */
  get handle(): SharedHandle {
    const { cells, subject, waiters } = this.#pool;
    return { ...handleOf(cells, subject), ...waiters.facts };
  }

  /** Waits for a permit. Blocking on one that this thread holds itself is a `DeadlockError`. */
  override acquire(options: AcquireOptions & SyncOptions): Permit;
  override acquire(options?: AcquireOptions & { sync?: false }): Promise<Permit>;
  override acquire(options?: AcquireOptions): Permit | Promise<Permit> {
    return isSync(options)
      ? this.#pool.acquireSync(
          callersRequest(this.#pool.subject, undefined, options, [...ACQUIRE_KEYS, 'sync']),
        )
      : super.acquire(options);
  }

  /** With `sync`, it blocks for the permit and returns what `fn` does. A promise keeps the permit. */
  override run<T>(fn: () => T, options: AcquireOptions & SyncOptions): T;
  override run<T>(fn: () => T, options?: AcquireOptions & { sync?: false }): Promise<Awaited<T>>;
  override run(fn: () => unknown, options?: AcquireOptions): unknown {
    if (!isSync(options)) return super.run(fn, options);
    checkFunction('fn', fn);
    return tryFinally(fn, this.acquire(options).release);
  }

  /**
   * Frees the permits and the place in line of a thread that has ended, and returns how many
   * permits that was. Read `worker.threadId` before the worker exits: afterwards it is -1.
   */
  reclaim(threadId: number): number {
    const isOther = (id: number): boolean =>
      Number.isInteger(id) && id >= 0 && id !== builtin('worker_threads').threadId;
    checkNumber('threadId', threadId, 'the id of another thread, read before it exited', isOther);
    return reclaim(this.#pool.cells, threadId);
  }
}

/** One limit across worker threads. Send its `handle`, and open that with `SharedSemaphore.from`. */
export class SharedSemaphore extends ThreadSemaphore {
  constructor(capacity: number, options?: LimiterOptions) {
    super('SharedSemaphore', capacity, options);
  }

  /** Opens, in this thread, the one that `handle` came from. */
  static from(handle: SharedHandle): SharedSemaphore {
    return new SharedSemaphore(0, new OpenedHandle('SharedSemaphore', handle));
  }
}

/** A `SharedSemaphore` of one. */
export class SharedMutex extends ThreadSemaphore {
  constructor(options?: LimiterOptions) {
    super('SharedMutex', 1, options);
  }

  /** Opens, in this thread, the one that `handle` came from. */
  static from(handle: SharedHandle): SharedMutex {
    return new SharedMutex(new OpenedHandle('SharedMutex', handle));
  }
}
