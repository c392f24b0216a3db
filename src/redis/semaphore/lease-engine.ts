/**
 * One process's side of a Redis semaphore. It keeps Redis told of what it wants, holds and has
 * given up, and renews all of that in one call.
 *
 * Operations gather while a call is in flight, so that an outage piles up no commands; only a
 * drop does not wait.
 */
import { now, Timer } from '../../core/clock.js';
import { observer, Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { throwIfAborted } from '../../core/waiting/wait-options.js';
import {
  newLimitWaiter,
  NO_ARGUMENTS,
  type LimitEngine,
  type LimitRequest,
  type LimitWaiter,
} from '../../primitives/limits/limit-engine.js';
import { stillLimited } from '../../primitives/limits/limited-generator.js';
import { checkWeightWithin } from '../../primitives/semaphores/fits.js';
import { closedError, type Connection } from '../connection.js';
import { CONFIRM_MS, Poller, type Polling } from '../poller.js';
import { RemoteWaitList } from '../remote-wait-list.js';
import type { RedisSettings } from '../settings.js';
import { LeaseTable, type Operation } from './lease-table.js';
import { LeasedPermit, type Lease, type RedisPermit } from './lease.js';
import { SEMAPHORE_SCRIPT } from './semaphore-script.js';

export class LeaseEngine implements LimitEngine, Polling {
  readonly subject: Subject;
  readonly waiters: RemoteWaitList;
  capacity: number;
  /** As of the last reply. */
  used = 0;
  readonly #poller: Poller;
  readonly #leases: LeaseTable;
  readonly #leaseMs: number;
  /** By lease id: ends the wait for its release. */
  readonly #releases = new Map<string, () => void>();
  /** A drop is due that must not wait for the call in flight. */
  #isUrgent = false;
  #isScheduled = false;
  #inFlight = 0;

  constructor(
    kind: string,
    { name, maxWaiting, rejectsWhenDown }: RedisSettings,
    connection: Connection,
    keys: string[],
    capacity: number,
    leaseMs: number,
  ) {
    this.capacity = capacity;
    this.#poller = new Poller(connection, keys, this, rejectsWhenDown);
    this.#leases = new LeaseTable(`${this.#poller.id}:`, leaseMs);
    this.#leaseMs = leaseMs;
    this.subject = new Subject(
      kind,
      name,
      () => ({
        capacity: this.capacity,
        heldEverywhere: this.used,
        holding: this.used,
        waiting: this.waiters.size,
        ...this.waiters.facts,
        ...this.#poller.facts,
        shared: this.used > [...this.#leases.held()].reduce((own, { weight }) => own + weight, 0),
      }),
      { trouble: () => this.#poller.lastError },
    );
    this.waiters = new RemoteWaitList(this.subject, maxWaiting, (waiter) => this.#withdraw(waiter));
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    return this.acquire(request).then(async (permit) => {
      try {
        throwIfAborted(request.options);
        // `run` has no arguments of its own, and passes the permit for its token and signal.
        const result = request.fn!.apply(self, args === NO_ARGUMENTS ? [permit] : args);
        return await stillLimited(result, this, request);
      } finally {
        await permit![Symbol.asyncDispose]();
      }
    });
  }

  acquire(request: LimitRequest): Promise<RedisPermit | undefined> {
    return attempt(() => {
      throwIfAborted(request.options);
      checkWeightWithin(this.subject, request.weight, this.capacity);
      if (!this.#poller.checkUp() && request.isTry) return undefined;
      this.waiters.checkRoomFor(request, this.capacity);
      const waiter = newLimitWaiter(request);
      const promise = this.waiters.park<RedisPermit | undefined>(waiter, request.options);
      waiter.span?.handOut(promise, true);
      if (request.isTry) this.#leases.addTry(waiter);
      this.#poller.join();
      this.#sendSoon();
      return promise;
    });
  }

  hear(message: string): void {
    const [id, token, final] = message.split(' ');
    // An older client's script may take back a grant that it has published, so that is only a hint.
    if (final === undefined) this.catchUp();
    else this.#learn(id!, Number(token));
  }

  catchUp(): void {
    this.#leases.isRenewalDue = true;
    this.#sendSoon();
  }

  disconnected(): void {
    this.#poller.noteDown();
  }

  closed(): void {
    this.#fail(closedError(this.subject));
    for (const lease of this.#leases.held()) this.#lose(lease);
    this.#leases.forgetDrops();
    for (const done of this.#releases.values()) done();
    this.#leaveIfIdle();
  }

  due(): void {
    for (const lease of this.#leases.held()) {
      if (lease.hasLapsed) this.#lose(lease);
      else this.#renewWithin(lease.validUntil - now());
    }
    this.catchUp();
  }

  // A tick rather than a microtask, so that a release and its caller's next request share a call.
  #sendSoon(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    process.nextTick(() => {
      this.#isScheduled = false;
      if (this.#inFlight === 0 || this.#isUrgent) void this.#send();
    });
  }

  async #send(): Promise<void> {
    const leases = this.#leases;
    const operations = leases.takeOperations(this.waiters.line, this.capacity);
    this.#isUrgent = false;
    if (operations.length === 0) return this.#leaveIfIdle();
    const { connection, id } = this.#poller;
    const { validUntil } = leases;
    const { channel } = connection.listener;
    const limit = Math.min(this.capacity, Number.MAX_SAFE_INTEGER);
    const args = [this.#leaseMs, limit, `${id}:`, channel, ...operations.flat()];
    let reply: string[];
    this.#inFlight++;
    try {
      reply = await this.#poller.run(SEMAPHORE_SCRIPT, args);
    } catch (error) {
      return this.#recover(operations, error);
    } finally {
      this.#inFlight--;
      for (const [operation, lease] of operations)
        if (operation === 'drop') this.#releases.get(lease)?.();
    }
    leases.confirm(operations, validUntil);
    const [used, nextExpiry, ...news] = reply;
    if (Number(used) !== this.used) observer?.tell(this.subject, { type: 'moved' });
    this.used = Number(used);
    for (let i = 0; i < news.length; i += 2) this.#learn(news[i]!, Number(news[i + 1]));
    const isHeldUp = (): boolean => leases.inLine > 0 && Number(nextExpiry) >= 0;
    if (isHeldUp()) this.waiters.holdUp();
    if (isHeldUp()) {
      connection.listener.open();
      this.#poller.pollWithin(Number(nextExpiry) + 1);
    }
    if (leases.size > 0) this.#renewWithin(Infinity);
    this.#sendSoon();
  }

  /** The call may or may not have run. Its requests are dropped, and made again under new ids. */
  #recover(operations: Operation[], error: unknown): void {
    const fatal = this.#poller.fatal(error);
    if (fatal !== undefined) {
      this.#fail(fatal);
      return this.#leaveIfIdle();
    }
    for (const [operation, id] of operations) {
      const waiter = this.#leases.get(id)?.waiter;
      if (operation === 'drop') this.#leases.drop(id);
      else if (operation !== 'keep' && waiter !== undefined) this.#refuse(waiter);
    }
    this.waiters.holdUp();
    this.#poller.retry();
  }

  /** Takes in that a request was granted with `token`, or with 0 that Redis does not know it. */
  #learn(id: string, token: number): void {
    const lease = this.#leases.get(id);
    const waiter = lease?.waiter;
    if (lease === undefined) return;
    if (waiter === undefined) return token === 0 ? this.#lose(lease) : undefined;
    if (waiter.scope?.poll()) return;
    if (token === 0 || lease.hasLapsed) {
      // A live waiter is skipped only if Redis cannot see our listener, as after a failover behind a proxy.
      if (!lease.hasLapsed && !waiter.purpose.isTry) this.#poller.connection.listener.distrust();
      this.#refuse(waiter);
    } else {
      this.#leases.hold(lease);
      this.waiters.grant(waiter, this.#permit(lease, token, waiter), true);
      this.#renewWithin((lease.validUntil - now()) / 2);
    }
    if (this.#leases.inLine < this.waiters.size || this.#leases.hasDrops) this.#sendSoon();
  }

  #permit(lease: Lease, token: number, { span }: LimitWaiter): RedisPermit {
    // After a freeze, the holder's code may run before our timer does.
    const signal = (): AbortSignal => {
      if (lease.hasLapsed && this.#leases.get(lease.id) !== undefined) this.#lose(lease);
      return lease.signal;
    };
    const release = (): Promise<void> => this.#release(lease);
    return new LeasedPermit(token, signal, release, span);
  }

  #release({ id }: Lease): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        this.#releases.delete(id);
        timer.stop();
        resolve();
      };
      const timer = new Timer(CONFIRM_MS, done);
      this.#releases.set(id, done);
      this.#leases.drop(id);
      this.#sendDrops();
    });
  }

  // It is not dropped in Redis: its holder may still be at work, until it releases or expires.
  #lose(lease: Lease): void {
    this.#leases.forget(lease.id);
    lease.lose(this.subject);
  }

  /** A waiter will ask again, under a new id. A try gets its answer. */
  #refuse(waiter: LimitWaiter): void {
    this.#leases.withdraw(waiter);
    if (waiter.purpose.isTry) this.waiters.grant(waiter, undefined);
  }

  #withdraw(waiter: LimitWaiter): void {
    this.#leases.withdraw(waiter);
    this.#sendDrops();
  }

  #sendDrops(): void {
    this.#isUrgent = this.#leases.hasDrops;
    // With nobody waiting here, the user's next line may close the client.
    if (this.waiters.size === 0 && this.#isUrgent) void this.#send();
    else this.#sendSoon();
  }

  #fail(error: Error): void {
    this.#leases.forgetWaiters();
    this.waiters.failAll(error);
  }

  #renewWithin(ms: number): void {
    this.#poller.dueIn(Math.min(ms, this.#leaseMs / 3));
  }

  #leaveIfIdle(): void {
    if (this.#leases.size + this.waiters.size === 0 && !this.#leases.hasDrops) this.#poller.leave();
  }
}
