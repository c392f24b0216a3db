/**
 * The engine of every rate limiter in this process. A policy says when a start fits.
 *
 * A start is logged when it really happens, not when it is granted. So waiters are woken one at a
 * time, and each wakes the next: if one of them blocks the event loop, those behind it are logged
 * late, as they start late. A timer exists only while somebody waits.
 */
import { BlockableClock, Timer } from '../../core/clock.js';
import { observer, Subject, type Facts, type Traits } from '../../core/observer.js';
import { attempt, noop, soon, tryFinally } from '../../core/promises.js';
import { throwIfAborted } from '../../core/waiting/wait-options.js';
import type { Line } from '../../core/waiting/line.js';
import { CALLS_STRIDE, pacedAttempt, TimeSlice } from '../../core/waiting/time-slice.js';
import { WaitList } from '../../core/waiting/wait-list.js';
import {
  invoke,
  newLimitWaiter,
  NO_ARGUMENTS,
  standInRequest,
  type LimiterSettings,
  type LimitRequest,
  type LimitWaiter,
  type OnGrant,
  type Release,
  type SyncLimitEngine,
} from '../limits/limit-engine.js';
import type { Weight } from './rate-spec.js';

export interface RatePolicy {
  facts(): Facts;
  /** Throws if a start of this weight is not worth waiting for. */
  check(subject: Subject, weight: Weight, time: number): void;
  /** The earliest time, from `time` on, at which it fits. */
  fitsAt(time: number, weight: Weight): number;
  record(time: number, weight: Weight): void;
  /** A call has settled. Only for a policy that counts the calls in flight. */
  ended?(time: number): void;
}

/** What a sync call asks for. */
const ONE = /* @__PURE__ */ standInRequest(undefined);

export function weightIn({ units, weight }: LimitRequest): Weight {
  return units ?? weight;
}

/** Fails each waiter for which `check` throws. */
export function failUnfit(
  waiters: WaitList<LimitWaiter>,
  check: (request: LimitRequest) => void,
): void {
  // A copy, as a waiter that fails loses its place.
  for (const waiter of Array.from(waiters.line)) {
    try {
      check(waiter.purpose);
    } catch (error) {
      waiters.fail(waiter, error);
    }
  }
}

export class RateEngine<Policy extends RatePolicy = RatePolicy> implements SyncLimitEngine {
  readonly subject: Subject;
  readonly waiters: WaitList<LimitWaiter>;
  readonly policy: Policy;
  protected readonly clock = new BlockableClock();
  /** Granted, but not yet started. */
  protected woken: LimitWaiter | undefined;
  protected pausedUntil = -Infinity;
  #timer: Timer | undefined;
  #acquires: TimeSlice | undefined;

  constructor(
    kind: string,
    { name, maxWaiting }: LimiterSettings,
    policy: Policy,
    line?: Line<LimitWaiter>,
    traits?: Traits,
  ) {
    this.policy = policy;
    this.subject = new Subject(
      kind,
      name,
      () => ({
        ...policy.facts(),
        excused: true,
        waiting: this.waiters.size,
        ...this.waiters.facts,
      }),
      // Not a spread, which is slow on Node 20. A keyed rate makes an engine for each new key.
      Object.assign({}, traits, { isGate: true }),
    );
    this.waiters = new WaitList(this.subject, () => this.advance(), line);
    this.waiters.maxWaiting = maxWaiting;
  }

  get time(): number {
    return this.clock.now();
  }

  get hasLine(): boolean {
    return this.waiters.size > 0 || this.woken !== undefined;
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    if (request.fn !== undefined) return pacedAttempt(() => this.#enter(request, self, args));
    // The caller of `acquire` starts when it goes on, so it pauses before its start is logged.
    const turn = (this.#acquires ??= new TimeSlice(CALLS_STRIDE)).step();
    const enter = (): unknown => this.#enter(request, self, args);
    return turn === undefined ? attempt(enter) : turn.then(enter);
  }

  tryTake(request: LimitRequest): boolean {
    throwIfAborted(request.options);
    this.#check(request);
    return !this.hasLine && this.#take(request) === 0;
  }

  // Async waiters cannot start while their thread is blocked, so a sync call goes before them.
  poll(): Release | number {
    this.#check(ONE);
    this.clock.noteBlocked();
    const delay = this.#take(ONE);
    if (delay > 0) return delay;
    this.stopPolling();
    return this.policy.ended === undefined ? noop : () => this.#ended();
  }

  stopPolling(): void {
    this.clock.noteUnblocked();
  }

  standInLine(onGrant: OnGrant): () => void {
    const controller = new AbortController();
    const request = standInRequest(() => onGrant(noop, true), controller.signal);
    this.call(request, undefined, NO_ARGUMENTS).catch(noop);
    return () => controller.abort(null);
  }

  pauseFor(ms: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, this.time + ms);
  }

  /** After the policy has changed: fails each waiter that a new call's check would refuse. */
  judgeAgain(): void {
    failUnfit(this.waiters, (request) => this.#check(request));
    this.advance();
  }

  /** Grants the head of the line, or sets the timer for it. */
  advance(): void {
    this.#timer?.stop();
    this.#timer = undefined;
    const head = this.waiters.peek();
    if (head === undefined || this.woken !== undefined) return;
    const delay = this.#delay(this.time, head.purpose);
    // A timer may fire early, or a pause may begin meanwhile, so the timer only asks again.
    if (delay > 0) this.#timer = new Timer(delay, () => this.advance());
    else this.waiters.grant((this.woken = head));
  }

  #enter(request: LimitRequest, self: unknown, args: unknown[]): unknown {
    const waiter = newLimitWaiter(request, self, args);
    if (this.tryTake(request)) return this.#run(waiter);
    if (!request.standsIn) this.waiters.checkRoom();
    const granted = this.waiters.park(waiter, request.options);
    if (this.waiters.size === 1) this.advance();
    return granted.then(this.#start.bind(this, waiter));
  }

  #check(request: LimitRequest): void {
    if (!request.isMoot?.()) this.policy.check(this.subject, weightIn(request), this.time);
  }

  /** Logs a start and returns 0, or returns how long until one fits. */
  #take(request: LimitRequest): number {
    const { time } = this;
    const delay = this.#delay(time, request);
    if (delay > 0) return delay;
    this.#record(time, request);
    observer?.hold(this.subject).end();
    return 0;
  }

  #delay(time: number, request: LimitRequest): number {
    const delay = Math.max(this.pausedUntil, this.policy.fitsAt(time, weightIn(request))) - time;
    return delay > 0 && request.isMoot?.() ? 0 : delay;
  }

  #record(time: number, request: LimitRequest): void {
    if (request.isMoot === undefined) this.policy.record(time, weightIn(request));
  }

  #start(waiter: LimitWaiter): unknown {
    const { options } = waiter.purpose;
    const { time } = this;
    this.woken = undefined;
    if (this.#delay(time, waiter.purpose) > 0 && !options?.signal?.aborted) {
      // Since the grant, a pause has begun, the rate has fallen, or a sync call has gone first.
      const granted = this.waiters.parkAgain(waiter);
      this.judgeAgain();
      return granted.then(this.#start.bind(this, waiter));
    }
    // Deferred, so that the code after `await acquire()` runs before the next start is logged.
    soon(() => this.advance());
    throwIfAborted(options);
    this.#record(time, waiter.purpose);
    return this.#run(waiter);
  }

  #run(waiter: LimitWaiter): unknown {
    if (waiter.purpose.fn === undefined) return undefined;
    if (this.policy.ended === undefined || waiter.purpose.isMoot) return invoke(waiter);
    return tryFinally(
      () => invoke(waiter),
      () => this.#ended(),
    );
  }

  #ended(): void {
    this.policy.ended!(this.time);
    this.advance();
  }
}
