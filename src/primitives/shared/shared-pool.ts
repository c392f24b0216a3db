import { throwIfAborted, type WaitOptions } from '../../core/waiting/cancellation.js';
import { DeadlockError } from '../../core/errors.js';
import { currentHost } from '../../core/host.js';
import { builtin } from '../../core/node.js';
import { observer, type Facts } from '../../core/observer.js';
import { soon } from '../../core/promises.js';
import { fits } from '../semaphores/fits.js';
import { planFor, type Plan } from '../limits/limit-engine.js';
import { PermitPool } from '../semaphores/permit-pool.js';
import type { Permit } from '../semaphores/permit.js';
import { blockUntil } from './blocking.js';
import { Ledger, UNLIMITED } from './permit-table.js';
import { idOf, type SharedKind } from './memory.js';
import { beforeBlocking, stepAside } from './sleep.js';
import { Watcher } from './memory-watcher.js';

/** How often a sync call that cannot simply block asks again. */
const POLL_MS = 2;

const pools = /* @__PURE__ */ new Map<string, WeakRef<SharedPool>>();
let collector: FinalizationRegistry<string> | undefined;

/**
 * One thread's side of a shared semaphore. Its waiters line up here as in any pool, and only the
 * head of that line stands in the line across threads. So threads take turns.
 */
export class SharedPool extends PermitPool {
  readonly #ledger: Ledger;
  readonly #watcher: Watcher;

  /** A thread has one pool for each semaphore, however often it opens the handle. */
  static for(kind: SharedKind, name: string | undefined, cells: Int32Array): SharedPool {
    const id = idOf(cells);
    let pool = pools.get(id)?.deref();
    if (pool !== undefined) return pool;
    pools.set(id, new WeakRef((pool = new SharedPool(kind, name, cells))));
    collector ??= new FinalizationRegistry(
      (gone) => pools.get(gone)?.deref() ?? pools.delete(gone),
    );
    collector.register(pool, id);
    currentHost()?.watchLedger?.(id, cells.buffer as SharedArrayBuffer);
    return pool;
  }

  private constructor(kind: SharedKind, name: string | undefined, cells: Int32Array) {
    super(kind, name, 0);
    this.#ledger = new Ledger(cells, builtin('worker_threads').threadId);
    this.#watcher = new Watcher(cells, () => this.#serve());
  }

  get cells(): Int32Array {
    return this.#ledger.cells;
  }

  override get capacity(): number {
    return this.#ledger.capacity;
  }

  override set capacity(value: number) {
    this.#ledger.capacity = value;
  }

  override get available(): number {
    return Math.max(0, this.capacity - this.#ledger.used);
  }

  override advance(): void {
    this.#watcher.check();
  }

  override checkFits(weight: number): void {
    super.checkFits(weight);
    if (weight >= UNLIMITED)
      throw new RangeError(`weight must be below 2^31 - 1 across threads, got ${weight}`);
  }

  /** Blocks for a permit. It goes before this thread's async waiters, which cannot run meanwhile. */
  acquireSync(plan: Plan): Permit {
    const { weight, options } = plan;
    throwIfAborted(options);
    this.checkFits(weight);
    stepAside();
    const isTaken = (): boolean => {
      if (this.#ledger.take(weight, true)) return true;
      if (!this.#blocksItself(weight)) return false;
      const message = `a sync call needs ${this.subject}, but this thread holds the permits itself, and cannot release them while it is blocked. Await the call instead.`;
      throw new DeadlockError(message, this.subject);
    };
    try {
      blockUntil(this.cells, isTaken, this.subject, plan, options?.timeout);
    } finally {
      this.#ledger.leaveLine();
    }
    return this.permit(weight, observer?.hold(this.subject, plan));
  }

  block(options: WaitOptions): () => void {
    return this.acquireSync(planFor(undefined, options)).release;
  }

  poll(): (() => void) | number {
    beforeBlocking.delete(this.#suspend);
    if (this.#ledger.take(1, true)) return this.permit(1, observer?.hold(this.subject)).release;
    return this.#blocksItself(1) ? Infinity : POLL_MS;
  }

  stopPolling(): void {
    if (this.waiters.size === 0) this.#ledger.leaveLine();
    else this.#ledger.stepAside();
  }

  protected override describe(): Facts {
    return {
      ...super.describe(),
      heldByThreads: this.#ledger.holders,
      shared: this.#ledger.used > this.#ledger.held,
    };
  }

  protected override take(weight: number, inLine: boolean): boolean {
    return this.#ledger.take(weight, inLine);
  }

  protected override giveBack(weight: number): void {
    this.#ledger.giveBack(weight);
    // Not at once: a sync caller may be about to block, and a granted waiter could then not run.
    if (this.waiters.size > 0) soon(() => this.advance());
  }

  #blocksItself(weight: number): boolean {
    return this.#ledger.held > 0 && !fits(weight, this.#ledger.held, this.capacity);
  }

  #serve(): boolean {
    super.advance();
    if (this.waiters.size > 0) beforeBlocking.add(this.#suspend);
    else {
      beforeBlocking.delete(this.#suspend);
      this.#ledger.leaveLine();
    }
    return this.waiters.size > 0;
  }

  // Stepping aside is a change like any other, so the watcher will bring us back into line.
  readonly #suspend = (): void => {
    beforeBlocking.delete(this.#suspend);
    this.#ledger.stepAside();
  };
}
