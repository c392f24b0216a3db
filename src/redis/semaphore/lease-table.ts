/** The leases of one process in a Redis semaphore, and what Redis has yet to be told of them. */
import { now } from '../../core/clock.js';
import type { Line } from '../../core/waiting/line.js';
import type { LimitWaiter } from '../../primitives/limits/limit-engine.js';
import { Lease } from './lease.js';

/** How many of our waiters stand in the line in Redis. The rest wait here, and cost Redis nothing. */
const MOST_IN_LINE = 64;
/** The share of a lease that we rely on, so that a holder hears of a loss before a successor starts. */
const TRUSTED = 0.9;

/** As the script takes it: a weight to wait for, or a negative weight to try for. */
export type Operation = [operation: 'drop' | 'keep' | number, id: string];

export class LeaseTable {
  /** Makes the next operations renew every lease. */
  isRenewalDue = false;
  readonly #prefix: string;
  readonly #leaseMs: number;
  readonly #leases = new Map<string, Lease>();
  readonly #inLine = new Map<LimitWaiter, Lease>();
  /** Not sent yet. They wait for no room, so `MOST_IN_LINE` does not hold them back. */
  readonly #tries = new Set<LimitWaiter>();
  #drops: string[] = [];
  #lastLease = 0;

  /** The id of each lease starts with `prefix`. */
  constructor(prefix: string, leaseMs: number) {
    this.#prefix = prefix;
    this.#leaseMs = leaseMs;
  }

  /** How many leases there are, of holders and waiters alike. */
  get size(): number {
    return this.#leases.size;
  }

  /** How many waiters Redis has been told of. */
  get inLine(): number {
    return this.#inLine.size;
  }

  get hasDrops(): boolean {
    return this.#drops.length > 0;
  }

  /** Until when a lease surely stands that is sent now. */
  get validUntil(): number {
    return now() + TRUSTED * this.#leaseMs;
  }

  get(id: string): Lease | undefined {
    return this.#leases.get(id);
  }

  *held(): Generator<Lease> {
    for (const lease of this.#leases.values()) if (lease.waiter === undefined) yield lease;
  }

  addTry(waiter: LimitWaiter): void {
    this.#tries.add(waiter);
  }

  /** What to send next. It gives leases to the tries, and to the front of `line`. */
  takeOperations(line: Line<LimitWaiter>, capacity: number): Operation[] {
    // With a capacity of 0, our waiters would only block the line for everyone else.
    for (const waiter of capacity === 0 ? this.#inLine.keys() : []) {
      if (!waiter.purpose.isTry) this.withdraw(waiter);
    }
    const operations = this.#drops.splice(0).map((id): Operation => ['drop', id]);
    if (this.isRenewalDue) for (const id of this.#leases.keys()) operations.push(['keep', id]);
    this.isRenewalDue = false;
    for (const waiter of this.#inLine.size < line.size && capacity > 0 ? line : []) {
      if (this.#inLine.size >= MOST_IN_LINE) break;
      if (!this.#inLine.has(waiter)) operations.push(this.#enter(waiter));
    }
    for (const waiter of this.#tries) operations.push(this.#enter(waiter));
    return operations;
  }

  /** Redis has run these operations. */
  confirm(operations: Operation[], validUntil: number): void {
    for (const [operation, id] of operations) {
      const lease = operation === 'drop' ? undefined : this.#leases.get(id);
      if (lease !== undefined) lease.validUntil = validUntil;
      // A retry after a script flush can put a request behind the drop that was meant to cancel it.
      else if (typeof operation === 'number') this.drop(id);
    }
  }

  /** Turns a place in line into a permit. */
  hold(lease: Lease): void {
    this.#inLine.delete(lease.waiter!);
    lease.waiter = undefined;
  }

  /** Ends a lease here, and with the next operations in Redis. */
  drop(id: string): void {
    this.#leases.delete(id);
    this.#drops.push(id);
  }

  /** Ends a lease here alone. */
  forget(id: string): void {
    this.#leases.delete(id);
  }

  /** Gives up a waiter's place in line, if it has one. */
  withdraw(waiter: LimitWaiter): void {
    const lease = this.#inLine.get(waiter);
    this.#tries.delete(waiter);
    this.#inLine.delete(waiter);
    if (lease !== undefined) this.drop(lease.id);
  }

  forgetWaiters(): void {
    for (const { id } of this.#inLine.values()) this.forget(id);
    this.#inLine.clear();
    this.#tries.clear();
  }

  forgetDrops(): void {
    this.#drops = [];
  }

  #enter(waiter: LimitWaiter): Operation {
    const lease = new Lease(`${this.#prefix}${++this.#lastLease}`, waiter, this.validUntil);
    this.#leases.set(lease.id, lease);
    this.#inLine.set(waiter, lease);
    this.#tries.delete(waiter);
    return [waiter.purpose.isTry ? -lease.weight : lease.weight, lease.id];
  }
}
