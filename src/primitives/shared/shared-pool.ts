/** The engine of `SharedSemaphore` and `SharedMutex`. */
import { complaint } from '../../core/check.js';
import { whenCollected } from '../../core/collected.js';
import { shared } from '../../core/copies.js';
import { DeadlockError } from '../../core/errors.js';
import { currentHost } from '../../core/host.js';
import { builtin } from '../../core/node.js';
import { observer, type Facts } from '../../core/observer.js';
import { soon } from '../../core/promises.js';
import { throwIfAborted, type WaitOptions } from '../../core/waiting/wait-options.js';
import {
  toRequest,
  type LimiterSettings,
  type LimitRequest,
  type Release,
} from '../limits/limit-engine.js';
import { fits } from '../semaphores/fits.js';
import { PermitPool } from '../semaphores/permit-pool.js';
import type { Permit } from '../semaphores/permit.js';
import { MemoryWatcher } from './memory-watcher.js';
import { idOf, type SharedKind } from './memory.js';
import { PermitTable, UNLIMITED } from './permit-table.js';
import { beforeBlocking, stepAside } from './sleep.js';
import { blockUntil } from './sync-wait.js';

/** How often a sync call that cannot simply block asks again. */
const POLL_MS = 2;

const pools = /* @__PURE__ */ shared('sharedPools', () => new Map<string, WeakRef<SharedPool>>());

function forgetPool(id: string): void {
  // The thread may have opened the handle again since.
  if (pools.get(id)?.deref() === undefined) pools.delete(id);
}

/**
 * One thread's side of a shared semaphore. Its waiters line up here as in any pool, and only the
 * head of that line stands in the line across threads. So threads take turns.
 */
export class SharedPool extends PermitPool {
  readonly #table: PermitTable;
  readonly #watcher: MemoryWatcher;

  /** A thread has one pool for each semaphore, however often it opens the handle. */
  static for(kind: SharedKind, settings: LimiterSettings, cells: Int32Array): SharedPool {
    const id = idOf(cells);
    let pool = pools.get(id)?.deref();
    if (pool !== undefined) return pool;
    pools.set(id, new WeakRef((pool = new SharedPool(kind, settings, cells))));
    whenCollected(pool, forgetPool.bind(undefined, id));
    currentHost()?.watchPermitTable?.(id, cells.buffer as SharedArrayBuffer);
    return pool;
  }

  private constructor(kind: SharedKind, settings: LimiterSettings, cells: Int32Array) {
    super(kind, settings, 0);
    this.#table = new PermitTable(cells, builtin('worker_threads').threadId);
    this.#watcher = new MemoryWatcher(cells, () => this.#serve());
  }

  get cells(): Int32Array {
    return this.#table.cells;
  }

  override get capacity(): number {
    return this.#table.capacity;
  }

  override set capacity(value: number) {
    this.#table.capacity = value;
  }

  override get available(): number {
    return Math.max(0, this.capacity - this.#table.used);
  }

  override advance(): void {
    this.#watcher.check();
  }

  override checkFits(weight: number): void {
    super.checkFits(weight);
    if (weight >= UNLIMITED)
      throw complaint(
        new RangeError(`weight must be below 2^31 - 1 across threads, got ${weight}`),
      );
  }

  /** Blocks for a permit. It goes before this thread's async waiters, which cannot run meanwhile. */
  acquireSync(request: LimitRequest): Permit {
    const { weight, options } = request;
    throwIfAborted(options);
    this.checkFits(weight);
    stepAside();
    const isTaken = (): boolean => {
      if (this.#table.take(weight, true)) return true;
      if (!this.#blocksItself(weight)) return false;
      const message = `a sync call needs ${this.subject}, but this thread holds the permits itself, and cannot release them while it is blocked. Await the call instead.`;
      throw new DeadlockError(message, this.subject);
    };
    try {
      blockUntil(this.cells, isTaken, this.subject, request, options);
    } finally {
      this.stopPolling();
    }
    return this.permit(weight, observer?.hold(this.subject, request));
  }

  block(options: WaitOptions): Release {
    return this.acquireSync(toRequest(undefined, options)).release;
  }

  override poll(): Release | number {
    beforeBlocking.delete(this.#suspend);
    if (this.#table.take(1, true)) return this.permit(1, observer?.hold(this.subject)).release;
    return this.#blocksItself(1) ? Infinity : POLL_MS;
  }

  stopPolling(): void {
    if (this.waiters.size === 0) this.#table.leaveLine();
    else this.#table.stepAside();
  }

  protected override get isIdle(): boolean {
    return this.waiters.size === 0 && this.#table.isIdle;
  }

  protected override describe(): Facts {
    return {
      ...super.describe(),
      holding: this.#table.used,
      heldByThreads: this.#table.holders,
      shared: this.#table.used > this.#table.held,
    };
  }

  protected override take(weight: number, inLine: boolean): boolean {
    return this.#table.take(weight, inLine);
  }

  protected override giveBack(weight: number): void {
    this.#table.giveBack(weight);
    // Not at once: a sync caller may be about to block, and a granted waiter could then not run.
    if (this.waiters.size > 0 || this.idlers?.size) soon(() => this.advance());
  }

  #blocksItself(weight: number): boolean {
    return this.#table.held > 0 && !fits(weight, this.#table.held, this.capacity);
  }

  #serve(): boolean {
    super.advance();
    if (this.waiters.size > 0) beforeBlocking.add(this.#suspend);
    else {
      beforeBlocking.delete(this.#suspend);
      this.#table.leaveLine();
    }
    return this.waiters.size > 0 || Boolean(this.idlers?.size);
  }

  // Stepping aside is a change like any other, so the watcher will bring us back into line.
  readonly #suspend = (): void => {
    beforeBlocking.delete(this.#suspend);
    this.#table.stepAside();
  };
}
