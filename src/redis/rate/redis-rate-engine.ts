/** One process's side of a Redis rate limiter. Only the head of its line talks to Redis. */
import { now, Timer } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import { Subject } from '../../core/observer.js';
import { attempt, soon } from '../../core/promises.js';
import { throwIfAborted } from '../../core/waiting/cancellation.js';
import { WaitList } from '../../core/waiting/wait-list.js';
import {
  invoke,
  newLimitWaiter,
  type LimitEngine,
  type LimitRequest,
  type LimitWaiter,
} from '../../primitives/limits/limit-engine.js';
import { checkWeightFits, type WindowSpec } from '../../primitives/rates/rate-window.js';
import {
  closedError,
  newId,
  POLL_MS,
  RETRY_MS,
  type Connection,
  type ConnectionUser,
} from '../connection.js';
import { RATE_SCRIPT } from './rate-script.js';

export class RedisRateEngine implements LimitEngine, ConnectionUser {
  readonly subject: Subject;
  readonly waiters: WaitList<LimitWaiter>;
  readonly #connection: Connection;
  readonly #keys: string[];
  readonly #specs: WindowSpec[];
  readonly #id = newId();
  readonly #leastSlack: number;
  #roundTrip = 0;
  #lastRequest = 0;
  /** A grant that started nothing, and that Redis may take back. */
  #unused = '';
  #isInLine = false;
  #pausedUntil = -Infinity;
  #isAsking = false;
  /** A wait is explained by the rate only while Redis answers. */
  #answeredAt = -Infinity;
  #lastError: string | undefined;
  #timer: Timer | undefined;

  constructor(name: string, connection: Connection, keys: string[], specs: WindowSpec[]) {
    this.#connection = connection;
    this.#keys = keys;
    this.#specs = specs;
    this.#leastSlack = Math.min(250, Math.max(5, Math.min(...specs.map(({ per }) => per)) / 50));
    this.subject = new Subject('RedisRateLimiter', name, () => ({
      rate: specs,
      ...(this.#lastError !== undefined && { lastError: this.#lastError }),
      excused: now() < this.#answeredAt + 2 * POLL_MS,
    }));
    this.waiters = new WaitList(this.subject, () => this.#askSoon());
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    const waiter = newLimitWaiter(request, self, args);
    return this.#wait(waiter).then(() => {
      throwIfAborted(request.options);
      return request.fn === undefined ? undefined : invoke(waiter);
    });
  }

  tryTake(request: LimitRequest): Promise<boolean> {
    return this.#wait(newLimitWaiter({ ...request, isTry: true }));
  }

  pauseFor(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, now() + ms);
    this.#askSoon();
  }

  closed(): void {
    this.waiters.failAll(closedError(this.subject));
    this.#rest();
  }

  #wait(waiter: LimitWaiter): Promise<boolean> {
    return attempt(() => {
      const { options, weight } = waiter.purpose;
      throwIfAborted(options);
      checkWeightFits(this.subject, this.#specs, weight);
      if (waiter.purpose.isTry && this.waiters.size > 0 && this.#isInLine) return false;
      const promise = this.waiters.park<boolean>(waiter, options);
      if (this.waiters.size === 1) this.#askSoon();
      return promise;
    });
  }

  #askSoon(): void {
    if (this.#isAsking) return;
    this.#isAsking = true;
    this.#timer?.stop();
    this.#connection.join(this.#id, this);
    soon(() => void this.#askAll());
  }

  async #askAll(): Promise<void> {
    let delay = 0;
    while (
      delay === 0 &&
      (this.waiters.size > 0 || this.#isInLine || this.#unused !== '' || this.#pausedUntil > now())
    ) {
      delay = await this.#ask(this.waiters.peek());
    }
    this.#isAsking = false;
    if (delay === 0 || delay === Infinity) this.#rest();
    else this.#timer = new Timer(Math.min(delay, POLL_MS), () => this.#askSoon(), false);
  }

  /** Asks for `head`, or else tidies up. Returns when to ask again. */
  async #ask(head: LimitWaiter | undefined): Promise<number> {
    const id = `${this.#id}:${++this.#lastRequest}`;
    const operation = head === undefined ? 'leave' : head.purpose.isTry ? 'try' : 'wait';
    const slack = Math.ceil(Math.max(this.#leastSlack, 3 * this.#roundTrip));
    const sentAt = now();
    const pausedUntil = this.#pausedUntil;
    const windows = this.#specs.flatMap(({ limit, per, weighted }) => [
      limit,
      per,
      weighted ? 1 : 0,
    ]);
    const args = [
      operation,
      this.#id,
      id,
      this.#unused,
      head?.purpose.weight ?? 1,
      slack,
      Math.max(0, pausedUntil - sentAt),
      ...windows,
    ];
    let delay: number;
    try {
      delay = Number((await this.#connection.run(RATE_SCRIPT, this.#keys, args))[0]);
    } catch (error) {
      return this.#recover(id, error);
    }
    const took = now() - sentAt;
    // Capped, so that one outage does not stretch the next window by its whole length.
    this.#roundTrip = Math.min(took, slack);
    this.#answeredAt = now();
    this.#lastError = undefined;
    this.#unused = '';
    if (this.#pausedUntil === pausedUntil) this.#pausedUntil = -Infinity;
    this.#isInLine = operation === 'wait' && delay > 0;
    const isWanted = head !== undefined && head === this.waiters.peek();
    if (delay > 0) return isWanted ? this.#refuse(delay) : 0;
    if (isWanted && took <= slack && this.#pausedUntil <= now()) this.waiters.grant(head, true);
    else if (head !== undefined) this.#unused = id;
    return 0;
  }

  #refuse(delay: number): number {
    if (this.#isInLine) this.#refuseTries();
    else this.waiters.grant(this.waiters.peek()!, false);
    return this.#isInLine ? delay : 0;
  }

  #refuseTries(): void {
    for (const attempt of [...this.waiters.line].filter(({ purpose }) => purpose.isTry))
      this.waiters.grant(attempt, false);
  }

  #recover(id: string, error: unknown): number {
    this.#lastError = messageOf(error);
    this.#unused = id;
    const fatal = this.#connection.fatal(error, this.subject);
    if (fatal !== undefined) this.waiters.failAll(fatal);
    this.#refuseTries();
    const hasWork = this.waiters.size > 0 || this.#pausedUntil > now();
    return fatal === undefined && hasWork ? RETRY_MS : Infinity;
  }

  #rest(): void {
    this.#timer?.stop();
    this.#connection.leave(this.#id);
  }
}
