/** One process's side of a Redis rate limiter. Only the head of its line talks to Redis. */
import { Subject } from '../../core/observer.js';
import { attempt, soon } from '../../core/promises.js';
import { throwIfAborted } from '../../core/waiting/wait-options.js';
import {
  invoke,
  newLimitWaiter,
  type LimitEngine,
  type LimitRequest,
  type LimitWaiter,
} from '../../primitives/limits/limit-engine.js';
import { Cost } from '../../primitives/rates/cost.js';
import { failUnfit, weightIn } from '../../primitives/rates/rate-engine.js';
import {
  checkTruth,
  checkWeightFits,
  hasUnit,
  type WindowSpec,
} from '../../primitives/rates/rate-spec.js';
import { closedError, type Connection } from '../connection.js';
import { Poller, type Polling } from '../poller.js';
import { RemoteWaitList } from '../remote-wait-list.js';
import type { RedisSettings } from '../settings.js';
import { RateCalls, type Answer } from './rate-calls.js';
import type { LoggedStart, RedisTicket } from './settlements.js';

/** When to ask Redis again. A number is milliseconds. */
type Next = number | 'now' | 'retry' | 'never';

export class RedisRateEngine implements LimitEngine, Polling {
  readonly subject: Subject;
  readonly waiters: RemoteWaitList;
  readonly #poller: Poller;
  readonly #calls: RateCalls;
  #lastStart: LoggedStart | undefined;
  #isInLine = false;
  #isAsking = false;
  /** Something has changed since the question in flight was sent, so its answer may name too long a wait. */
  #hasNews = false;

  constructor(
    { name, maxWaiting, rejectsWhenDown }: RedisSettings,
    connection: Connection,
    keys: string[],
    specs: WindowSpec[],
  ) {
    this.#poller = new Poller(connection, keys, this, rejectsWhenDown);
    this.#calls = new RateCalls(this.#poller, specs);
    this.subject = new Subject(
      'RedisRateLimiter',
      name,
      () => ({
        rate: this.#calls.specs,
        waiting: this.waiters.size,
        ...this.waiters.facts,
        ...this.#poller.facts,
        // A wait is explained by the rate only while Redis answers.
        excused: this.#poller.isAnswered,
      }),
      { isGate: true, trouble: () => this.#poller.lastError },
    );
    this.waiters = new RemoteWaitList(this.subject, maxWaiting, () => this.#askSoon());
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    const waiter = newLimitWaiter(request, self, args);
    const start = (granted: LoggedStart | undefined): unknown => {
      if (!this.#calls.hasUnsentPause && !request.options?.signal?.aborted) {
        this.#lastStart = granted;
        return request.fn === undefined ? undefined : invoke(waiter);
      }
      // Since the grant, a pause has begun or the caller has gone.
      this.#calls.giveBack(granted!);
      this.#askSoon();
      throwIfAborted(request.options);
      return this.waiters.parkAgain<LoggedStart>(waiter).then(start);
    };
    return this.#wait(waiter).then(start);
  }

  tryTake(request: LimitRequest): Promise<boolean> {
    return this.#wait(newLimitWaiter({ ...request, isTry: true })).then(Boolean);
  }

  hasUnit(unit: string): boolean {
    return hasUnit(this.#calls.specs, unit);
  }

  ticket(): RedisTicket {
    const start = this.#lastStart!;
    let cost: Cost | undefined;
    return {
      settle: (weight): Promise<void> => {
        const before = cost ?? Cost.of(start.weight);
        cost = before.settled(checkTruth(this.subject, this.#calls.specs, weight));
        const settled = this.#calls.settle(start, new Cost().add(cost).add(before, -1));
        // A refund may let our own line go on, and a settlement that has failed must be sent again.
        void settled.sent.then(() => this.catchUp());
        return settled.confirmed;
      },
    };
  }

  pauseFor(ms: number): void {
    this.#calls.pauseFor(ms);
    this.#askSoon();
  }

  setRate(specs: WindowSpec[]): void {
    this.#calls.specs = specs;
    failUnfit(this.waiters, (request) => checkWeightFits(this.subject, specs, weightIn(request)));
    this.#askSoon();
  }

  /** Another process has had a refund. */
  hear(): void {
    this.catchUp();
  }

  catchUp(): void {
    if (this.#hasWork) this.#askSoon();
  }

  disconnected(): void {
    this.#poller.noteDown();
  }

  closed(): void {
    this.#fail(closedError(this.subject));
    this.#poller.leave();
  }

  due(): void {
    this.#askSoon();
  }

  /** Work that is worth trying again through an outage. */
  get #hasWork(): boolean {
    return this.waiters.size > 0 || this.#calls.hasUnsent;
  }

  /** Waits for a start. It gives undefined for a `tryAcquire` that gets nothing. */
  #wait(waiter: LimitWaiter): Promise<LoggedStart | undefined> {
    return attempt(() => {
      const request = waiter.purpose;
      const { specs } = this.#calls;
      throwIfAborted(request.options);
      checkWeightFits(this.subject, specs, weightIn(request));
      const mustWait = !this.#poller.checkUp() || (this.waiters.size > 0 && this.#isInLine);
      if (request.isTry && mustWait) return undefined;
      this.waiters.checkRoomFor(request, this.#calls.mostAtOnce);
      const promise = this.waiters.park<LoggedStart | undefined>(waiter, request.options);
      if (this.waiters.size === 1) this.#askSoon();
      return promise;
    });
  }

  #askSoon(): void {
    this.#hasNews = true;
    if (this.#isAsking) return;
    this.#isAsking = true;
    this.#poller.stopTimer();
    this.#poller.join();
    soon(() => void this.#askAll());
  }

  async #askAll(): Promise<void> {
    let next: Next = 'now';
    while (next === 'now' && (this.#hasWork || this.#isInLine || this.#calls.hasUnused)) {
      this.#hasNews = false;
      next = await this.#ask(this.waiters.peek());
      if (typeof next === 'number' && this.#hasNews) next = 'now';
    }
    this.#isAsking = false;
    if (next === 'retry') this.#poller.retry();
    else if (typeof next === 'number') this.#poller.pollWithin(next);
    else this.#poller.leave();
  }

  /** Asks for `head`, or else tidies up. */
  async #ask(head: LimitWaiter | undefined): Promise<Next> {
    const { specs } = this.#calls;
    let answer: Answer;
    try {
      answer = await this.#calls.ask(head?.purpose);
    } catch (error) {
      return this.#recover(error);
    }
    const { delay, start, isInTime, isMetered } = answer;
    this.#isInLine = head !== undefined && !head.purpose.isTry && delay > 0;
    const isWanted =
      head !== undefined && head === this.waiters.peek() && specs === this.#calls.specs;
    if (start === undefined) return isWanted ? this.#refuse(head, delay, isMetered) : 'now';
    if (isWanted && isInTime && !this.#calls.hasUnsentPause) this.waiters.grant(head, start);
    else this.#calls.giveBack(start);
    return 'now';
  }

  #refuse(head: LimitWaiter, delay: number, isMetered: boolean): Next {
    if (head.purpose.isTry) return (this.waiters.grant(head, undefined), 'now');
    this.#holdUp();
    if (isMetered && this.waiters.size > 0) this.#poller.connection.listener.open();
    return delay;
  }

  #holdUp(): void {
    this.waiters.declineTries();
    this.waiters.holdUp();
  }

  #recover(error: unknown): Next {
    const fatal = this.#poller.fatal(error);
    if (fatal !== undefined) this.#fail(fatal);
    this.#holdUp();
    return fatal === undefined && this.#hasWork ? 'retry' : 'never';
  }

  #fail(error: Error): void {
    this.waiters.failAll(error);
    this.#calls.giveUp();
  }
}
