/**
 * One process's side of a Redis semaphore. It keeps Redis told of what it wants, holds and has
 * given up, and renews all of that in one call.
 *
 * Operations gather while a call is in flight, so that an outage piles up no commands; only a
 * drop does not wait. No timer here holds the process: the user's client does, for as long as
 * it is open.
 */
import { now, Timer } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import { observer, Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { throwIfAborted } from '../../core/waiting/cancellation.js';
import { WaitList } from '../../core/waiting/wait-list.js';
import {
  newLimitWaiter,
  NO_ARGUMENTS,
  type LimitEngine,
  type LimitRequest,
  type LimitWaiter,
} from '../../primitives/limits/limit-engine.js';
import { checkWeightWithin } from '../../primitives/semaphores/fits.js';
import {
  closedError,
  newId,
  POLL_MS,
  RETRY_MS,
  type Connection,
  type ConnectionUser,
} from '../connection.js';
import { Lease, LeasedPermit, type RedisPermit } from './lease.js';
import { SEMAPHORE_SCRIPT } from './semaphore-script.js';

/** How many of our waiters stand in the line in Redis. The rest wait here, and cost Redis nothing. */
const MOST_IN_LINE = 64;
/** The share of a lease that we rely on, so that a holder hears of a loss before a successor starts. */
const TRUSTED = 0.9;

type Operation = [operation: string | number, id: string];

export class LeaseEngine implements LimitEngine, ConnectionUser {
  readonly subject: Subject;
  readonly waiters: WaitList<LimitWaiter>;
  capacity: number;
  /** As of the last reply. */
  used = 0;
  readonly #connection: Connection;
  readonly #keys: string[];
  readonly #leaseMs: number;
  readonly #id = newId();
  readonly #leases = new Map<string, Lease>();
  readonly #inLine = new Map<LimitWaiter, Lease>();
  /** Not sent yet. They wait for no room, so `MOST_IN_LINE` does not hold them back. */
  readonly #tries = new Set<LimitWaiter>();
  #drops: string[] = [];
  #lastLease = 0;
  #isRenewalDue = false;
  #hasDrops = false;
  #isScheduled = false;
  #inFlight = 0;
  #lastError: string | undefined;
  #timer: Timer | undefined;
  #timerAt = Infinity;

  constructor(
    kind: string,
    name: string,
    connection: Connection,
    keys: string[],
    capacity: number,
    leaseMs: number,
  ) {
    this.capacity = capacity;
    this.#connection = connection;
    this.#keys = keys;
    this.#leaseMs = leaseMs;
    this.subject = new Subject(kind, name, () => ({
      capacity: this.capacity,
      heldEverywhere: this.used,
      ...(this.#lastError !== undefined && { lastError: this.#lastError }),
      shared:
        this.used >
        [...this.#leases.values()].reduce(
          (own, lease) => own + (lease.waiter ? 0 : lease.weight),
          0,
        ),
    }));
    this.waiters = new WaitList(this.subject, (waiter) => this.#withdraw(waiter));
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    return this.acquire(request).then(async (permit) => {
      try {
        throwIfAborted(request.options);
        // `run` has no arguments of its own, and passes the permit for its token and signal.
        return await request.fn!.apply(self, args === NO_ARGUMENTS ? [permit] : args);
      } finally {
        permit!.release();
      }
    });
  }

  acquire(request: LimitRequest): Promise<RedisPermit | undefined> {
    return attempt(() => {
      throwIfAborted(request.options);
      checkWeightWithin(this.subject, request.weight, this.capacity);
      const waiter = newLimitWaiter(request);
      const promise = this.waiters.park<RedisPermit | undefined>(waiter, request.options);
      waiter.span?.handOut(promise, true);
      if (request.isTry) this.#tries.add(waiter);
      this.#connection.join(this.#id, this);
      this.#sendSoon();
      return promise;
    });
  }

  hear(message: string): void {
    const [id, token] = message.split(' ');
    this.#learn(id!, Number(token));
  }

  catchUp(): void {
    this.#isRenewalDue = true;
    this.#sendSoon();
  }

  closed(): void {
    this.#fail(closedError(this.subject));
    for (const lease of this.#leases.values()) this.#lose(lease);
    this.#drops = [];
    this.#restIfIdle();
  }

  // A tick rather than a microtask, so that a release and its caller's next request share a call.
  #sendSoon(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    process.nextTick(() => {
      this.#isScheduled = false;
      if (this.#inFlight === 0 || this.#hasDrops) void this.#send();
    });
  }

  #due(): Operation[] {
    for (const waiter of this.capacity === 0 ? this.#inLine.keys() : []) {
      if (!waiter.purpose.isTry) this.#forget(waiter);
    }
    const operations = this.#drops.splice(0).map((id): Operation => ['drop', id]);
    if (this.#isRenewalDue) for (const id of this.#leases.keys()) operations.push(['keep', id]);
    this.#isRenewalDue = this.#hasDrops = false;
    const enter = (waiter: LimitWaiter): void => {
      const lease = new Lease(
        `${this.#id}:${++this.#lastLease}`,
        waiter,
        now() + TRUSTED * this.#leaseMs,
      );
      this.#leases.set(lease.id, lease);
      this.#inLine.set(waiter, lease);
      this.#tries.delete(waiter);
      operations.push([waiter.purpose.isTry ? -lease.weight : lease.weight, lease.id]);
    };
    // With a capacity of 0, our waiters would only block the line for everyone else.
    for (const waiter of this.#inLine.size < this.waiters.size && this.capacity > 0
      ? this.waiters.line
      : []) {
      if (this.#inLine.size >= MOST_IN_LINE) break;
      if (!this.#inLine.has(waiter)) enter(waiter);
    }
    this.#tries.forEach(enter);
    return operations;
  }

  async #send(): Promise<void> {
    const operations = this.#due();
    if (operations.length === 0) return this.#restIfIdle();
    const connection = this.#connection;
    const validUntil = now() + TRUSTED * this.#leaseMs;
    const channel = (connection.isReachable ? '!' : '') + connection.channel;
    const args = [
      this.#leaseMs,
      Math.min(this.capacity, Number.MAX_SAFE_INTEGER),
      `${this.#id}:`,
      channel,
      ...operations.flat(),
    ];
    let reply: string[];
    this.#inFlight++;
    try {
      reply = await connection.run(SEMAPHORE_SCRIPT, this.#keys, args);
    } catch (error) {
      return this.#recover(operations, error);
    } finally {
      this.#inFlight--;
    }
    this.#lastError = undefined;
    for (const [operation, id] of operations) {
      const lease = operation === 'drop' ? undefined : this.#leases.get(id);
      if (lease !== undefined) lease.validUntil = validUntil;
      // A retry after a script flush can put a request behind the drop that was meant to cancel it.
      else if (typeof operation === 'number') this.#drops.push(id);
    }
    const [used, nextExpiry, ...news] = reply;
    if (Number(used) !== this.used) observer?.progress(this.subject);
    this.used = Number(used);
    for (let i = 0; i < news.length; i += 2) this.#learn(news[i]!, Number(news[i + 1]));
    if (this.#inLine.size > 0 && Number(nextExpiry) >= 0) {
      connection.subscribe();
      this.#wakeIn(Math.min(POLL_MS, Number(nextExpiry) + 1));
    }
    if (this.#leases.size > 0) this.#wakeIn(this.#leaseMs / 3);
    this.#sendSoon();
  }

  /** The call may or may not have run. Its requests are dropped, and made again under new ids. */
  #recover(operations: Operation[], error: unknown): void {
    this.#lastError = messageOf(error);
    const fatal = this.#connection.fatal(error, this.subject);
    if (fatal !== undefined) {
      this.#fail(fatal);
      return this.#restIfIdle();
    }
    for (const [operation, id] of operations) {
      const waiter = this.#leases.get(id)?.waiter;
      if (operation === 'drop') this.#drops.push(id);
      else if (operation !== 'keep' && waiter !== undefined) this.#refuse(waiter);
    }
    this.#connection.join(this.#id, this);
    this.#wakeIn(RETRY_MS);
  }

  /** Takes in that a request was granted with `token`, or with 0 that Redis does not know it. */
  #learn(id: string, token: number): void {
    const lease = this.#leases.get(id);
    const waiter = lease?.waiter;
    if (lease === undefined) return;
    if (waiter === undefined) return token === 0 ? this.#lose(lease) : undefined;
    if (waiter.cancellation?.poll()) return;
    if (token === 0 || lease.hasLapsed) {
      this.#refuse(waiter);
    } else {
      this.#inLine.delete(waiter);
      lease.waiter = undefined;
      this.waiters.grant(waiter, this.#permit(lease, token, waiter), true);
      this.#wakeIn(Math.min(this.#leaseMs / 3, (lease.validUntil - now()) / 2));
    }
    if (this.#inLine.size < this.waiters.size || this.#drops.length > 0) this.#sendSoon();
  }

  #permit(lease: Lease, token: number, { span }: LimitWaiter): RedisPermit {
    // After a freeze, the holder's code may run before our timer does.
    const signal = (): AbortSignal => {
      if (lease.hasLapsed && this.#leases.has(lease.id)) this.#lose(lease);
      return lease.signal;
    };
    const release = (): void => {
      this.#leases.delete(lease.id);
      this.#drops.push(lease.id);
      this.#sendDrops();
    };
    return new LeasedPermit(token, signal, release, span);
  }

  // It is not dropped in Redis: its holder may still be at work, until it releases or expires.
  #lose(lease: Lease): void {
    this.#leases.delete(lease.id);
    lease.lose(this.subject);
  }

  #forget(waiter: LimitWaiter): void {
    const lease = this.#inLine.get(waiter);
    if (lease === undefined) return;
    this.#inLine.delete(waiter);
    this.#leases.delete(lease.id);
    this.#drops.push(lease.id);
  }

  /** A waiter will ask again, under a new id. A try gets its answer. */
  #refuse(waiter: LimitWaiter): void {
    this.#forget(waiter);
    if (waiter.purpose.isTry) this.waiters.grant(waiter, undefined);
  }

  #withdraw(waiter: LimitWaiter): void {
    this.#tries.delete(waiter);
    this.#forget(waiter);
    this.#sendDrops();
  }

  #sendDrops(): void {
    this.#hasDrops = this.#drops.length > 0;
    // With nobody waiting here, the user's next line may close the client.
    if (this.waiters.size === 0 && this.#hasDrops) void this.#send();
    else this.#sendSoon();
  }

  #fail(error: Error): void {
    for (const { id } of this.#inLine.values()) this.#leases.delete(id);
    this.#inLine.clear();
    this.#tries.clear();
    this.waiters.failAll(error);
  }

  #wakeIn(ms: number): void {
    const at = now() + ms;
    if (at >= this.#timerAt) return;
    this.#timer?.stop();
    this.#timerAt = at;
    this.#timer = new Timer(ms, () => this.#tick(), false);
  }

  #tick(): void {
    this.#timerAt = Infinity;
    for (const lease of this.#leases.values()) {
      if (lease.waiter !== undefined) continue;
      if (lease.hasLapsed) this.#lose(lease);
      else this.#wakeIn(Math.min(this.#leaseMs / 3, lease.validUntil - now()));
    }
    this.catchUp();
  }

  #restIfIdle(): void {
    if (this.#leases.size + this.waiters.size + this.#drops.length > 0) return;
    this.#timer?.stop();
    this.#timerAt = Infinity;
    this.#connection.leave(this.#id);
  }
}
