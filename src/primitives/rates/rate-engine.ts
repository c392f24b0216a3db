/**
 * The engine of `RateLimiter`.
 *
 * A start is logged when it really happens, not when it is granted. So waiters are woken one at a
 * time, and each wakes the next: if one of them blocks the event loop, those behind it are logged
 * late, as they start late. A timer exists only while somebody waits.
 */
import { BlockableClock, now, Timer } from '../../core/clock.js';
import { observer, Subject } from '../../core/observer.js';
import { attempt, noop } from '../../core/promises.js';
import { throwIfAborted } from '../../core/waiting/cancellation.js';
import { TimeSlice } from '../../core/waiting/time-slice.js';
import { WaitList } from '../../core/waiting/wait-list.js';
import {
  invoke,
  newLimitWaiter,
  NO_ARGUMENTS,
  toRequest,
  type LimitRequest,
  type LimitWaiter,
  type OnGrant,
  type Release,
  type SyncLimitEngine,
} from '../limits/limit-engine.js';
import { checkWeightFits, RateWindow, type WindowSpec } from './rate-window.js';

export class RateEngine implements SyncLimitEngine {
  readonly subject: Subject;
  readonly waiters: WaitList<LimitWaiter>;
  readonly #specs: WindowSpec[];
  readonly #windows: RateWindow[];
  readonly #clock = new BlockableClock();
  readonly #slice = new TimeSlice();
  /** Granted, but not yet started. */
  #woken: LimitWaiter | undefined;
  #timer: Timer | undefined;
  #pausedUntil = -Infinity;

  constructor(name: string | undefined, specs: WindowSpec[]) {
    this.#specs = specs;
    this.#windows = specs.map((spec) => new RateWindow(spec));
    this.subject = new Subject('RateLimiter', name, () => ({
      rate: specs,
      excused: true,
      waiting: this.waiters.size,
    }));
    this.waiters = new WaitList(this.subject, () => this.#advance());
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    return attempt(() => {
      if (this.tryTake(request)) return request.fn?.apply(self, args);
      const waiter = newLimitWaiter(request, self, args);
      const granted = this.waiters.park(waiter, request.options);
      if (this.waiters.size === 1) this.#advance();
      return granted.then(this.#start.bind(this, waiter, now()));
    });
  }

  tryTake({ weight, options }: LimitRequest): boolean {
    throwIfAborted(options);
    checkWeightFits(this.subject, this.#specs, weight);
    return this.waiters.size === 0 && this.#woken === undefined && this.#take(weight) === 0;
  }

  // Async waiters cannot start while their thread is blocked, so a sync call goes before them.
  poll(): Release | number {
    this.#clock.noteBlocked();
    const delay = this.#take(1);
    if (delay > 0) return delay;
    this.stopPolling();
    return noop;
  }

  stopPolling(): void {
    this.#clock.noteUnblocked();
  }

  standInLine(onGrant: OnGrant): () => void {
    const controller = new AbortController();
    const request = toRequest(() => onGrant(noop, true), { signal: controller.signal });
    this.call(request, undefined, NO_ARGUMENTS).catch(noop);
    return () => controller.abort(null);
  }

  pauseFor(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, this.#clock.now() + ms);
  }

  /** Logs a start and returns 0, or returns how long until one fits. */
  #take(weight: number): number {
    const time = this.#clock.now();
    const delay = this.#delay(time, weight);
    if (delay > 0) return delay;
    this.#record(time, weight);
    observer?.hold(this.subject).end();
    return 0;
  }

  #delay(time: number, weight: number): number {
    let at = Math.max(time, this.#pausedUntil);
    for (const window of this.#windows) {
      const promised = this.#woken === undefined ? 0 : window.cost(this.#woken.purpose.weight);
      at = Math.max(at, window.fitsAt(time, promised + window.cost(weight)));
    }
    return at - time;
  }

  #record(time: number, weight: number): void {
    for (const window of this.#windows) window.record(time, weight);
  }

  readonly #advance = (): void => {
    this.#timer?.stop();
    this.#timer = undefined;
    const head = this.waiters.peek();
    if (head === undefined || this.#woken !== undefined) return;
    const delay = this.#delay(this.#clock.now(), head.purpose.weight);
    // A timer may fire early, or a pause may begin meanwhile, so the timer only asks again.
    if (delay > 0) this.#timer = new Timer(delay, this.#advance);
    else this.waiters.grant((this.#woken = head));
  };

  #start(waiter: LimitWaiter, since: number): unknown {
    const { fn, weight, options } = waiter.purpose;
    const time = this.#clock.now();
    this.#woken = undefined;
    if (time < this.#pausedUntil && !options?.signal?.aborted) {
      // A pause has begun since the grant.
      const granted = this.waiters.parkAgain(waiter, options, now() - since);
      this.#advance();
      return granted.then(this.#start.bind(this, waiter, since));
    }
    // Deferred, so that the code after `await acquire()` runs before the next start is logged.
    if (this.waiters.size > 0) void (this.#slice.step() ?? Promise.resolve()).then(this.#advance);
    throwIfAborted(options);
    this.#record(time, weight);
    return fn === undefined ? undefined : invoke(waiter);
  }
}
