/**
 * The engine of every semaphore in this process: a count of permits in use, and a line.
 *
 * Only the head of the line is ever served, so light waiters cannot starve a heavy one. Permits
 * are charged to a waiter when it is granted, not when its microtask runs, so no newcomer can take
 * them in between.
 */
import { observer, Subject, type Facts, type Span, type Traits } from '../../core/observer.js';
import { isThenable } from '../../core/promises.js';
import { beginWait, throwIfAborted, type WaitOptions } from '../../core/waiting/wait-options.js';
import type { Line } from '../../core/waiting/line.js';
import { paced } from '../../core/waiting/time-slice.js';
import { FOR_ALL_WORK, newWaiter, WaitList } from '../../core/waiting/wait-list.js';
import {
  invoke,
  newLimitWaiter,
  standInRequest,
  toRequest,
  type LimitEngine,
  type LimiterSettings,
  type LimitRequest,
  type LimitWaiter,
  type OnGrant,
  type Release,
  type SyncLimitEngine,
} from '../limits/limit-engine.js';
import { stillLimited } from '../limits/limited-generator.js';
import { checkWeightWithin, fits } from './fits.js';
import { HeldPermit, type Permit } from './permit.js';
import { RunningCalls } from './running-calls.js';

/** The request of a waiter that keeps a place for sync calls. */
const STAND_IN = /* @__PURE__ */ standInRequest(undefined);

export class PermitPool implements SyncLimitEngine {
  readonly subject: Subject;
  readonly waiters: WaitList<LimitWaiter>;
  protected used = 0;
  protected holding = 0;
  /** Those who wait for it to be idle. Made on first use. */
  protected idlers: WaitList | undefined;
  #capacity: number;
  readonly #calls = new RunningCalls((weight, span) => this.#finish(weight, span));

  constructor(
    kind: string,
    { name, maxWaiting }: LimiterSettings,
    capacity: number,
    line?: Line<LimitWaiter>,
    traits?: Traits,
  ) {
    this.#capacity = capacity;
    // Not a spread, which is several times slower here. A keyed limit can make a pool for every call.
    const allTraits = Object.assign({}, traits, { running: () => this.#calls.list() });
    this.subject = new Subject(kind, name, () => this.describe(), allTraits);
    this.waiters = new WaitList(this.subject, () => this.advance(), line);
    this.waiters.maxWaiting = maxWaiting;
  }

  get capacity(): number {
    return this.#capacity;
  }

  set capacity(value: number) {
    this.#capacity = value;
    this.advance();
  }

  get available(): number {
    return Math.max(0, this.capacity - this.used);
  }

  call(request: LimitRequest, self: unknown, args: unknown[]): Promise<unknown> {
    const { weight } = request;
    try {
      if (!this.#takesAtOnce(request)) return this.#callLater(newLimitWaiter(request, self, args));
    } catch (error) {
      return paced(Promise.reject(error));
    }
    let span: Span | undefined;
    try {
      span = observer?.hold(this.subject, request, request.options?.expected);
      const outcome = span
        ? invokeIn(span, newLimitWaiter(request, self, args))
        : request.fn!.apply(self, args);
      return paced(this.#follow(outcome, request, span));
    } catch (error) {
      this.#finish(weight, span);
      return paced(Promise.reject(error));
    }
  }

  prepareToReuse(request: LimitRequest): void {
    request.slot = this.#calls.share(request);
  }

  /** May throw: the public method turns that into a rejection. */
  acquire(request: LimitRequest): Promise<Permit> {
    if (this.#takesAtOnce(request)) {
      const span = observer?.hold(this.subject, request);
      const promise = paced(Promise.resolve(this.permit(request.weight, span)));
      span?.handOut(promise, true);
      return promise;
    }
    if (this.waiters.isFull) this.#checkMayJoin(request);
    const waiter = newLimitWaiter(request);
    const promise = this.waiters.park<Permit>(waiter, request.options, request.rank);
    waiter.span?.handOut(promise, true);
    this.advance();
    return promise;
  }

  tryAcquire(request: LimitRequest): Permit | undefined {
    if (!this.#takesAtOnce(request)) return undefined;
    return this.permit(request.weight, observer?.hold(this.subject, request));
  }

  poll(): Release | number {
    return this.tryAcquire(toRequest(undefined))?.release ?? Infinity;
  }

  standInLine(onGrant: OnGrant): () => void {
    const waiter = newLimitWaiter(STAND_IN);
    void this.waiters.park(waiter);
    // Not through its promise: a permit that is granted while the thread is blocked must be usable.
    waiter.wake = (permit): void => onGrant((permit as Permit).release, false);
    this.advance();
    return () => {
      this.waiters.drop(waiter);
      this.advance();
    };
  }

  /** Serves the line as far as the free permits reach. */
  advance(): void {
    for (let head = this.waiters.peek(); head !== undefined; head = this.waiters.peek()) {
      const { fn, weight } = head.purpose;
      if (!this.take(weight, true)) return;
      if (fn !== undefined) this.waiters.grantAtOnce(head, head, true);
      else if (head.purpose === STAND_IN)
        this.waiters.grantAtOnce(head, this.permit(weight, head.span), true);
      else this.waiters.grant(head, this.permit(weight, head.span), true);
    }
    if (this.idlers !== undefined && this.isIdle) this.idlers.grantAll();
  }

  /** May throw, as `acquire` may. */
  idle(options: WaitOptions | undefined): Promise<void> | undefined {
    beginWait(options, this.subject);
    if (this.isIdle) return undefined;
    this.idlers ??= new WaitList(this.subject, () => this.advance());
    const promise = this.idlers.park<void>(newWaiter(FOR_ALL_WORK), options);
    this.advance();
    return promise;
  }

  checkFits(weight: number): void {
    checkWeightWithin(this.subject, weight, this.capacity);
  }

  protected get isIdle(): boolean {
    return this.holding === 0 && this.waiters.size === 0;
  }

  /** The engine that stands for this limit later on. */
  protected get lasting(): LimitEngine {
    return this;
  }

  protected describe(): Facts {
    return {
      capacity: this.capacity,
      available: this.available,
      holding: this.holding,
      waiting: this.waiters.size + (this.idlers?.size ?? 0),
      ...this.waiters.facts,
    };
  }

  /** Takes the permits if they are free. `_inLine` tells the head of the line from a newcomer. */
  protected take(weight: number, _inLine: boolean): boolean {
    if (!fits(weight, this.used, this.#capacity)) return false;
    this.used += weight;
    this.holding++;
    return true;
  }

  protected giveBack(weight: number): void {
    this.used -= weight;
    this.holding--;
    if (this.waiters.size > 0 || this.idlers !== undefined) this.advance();
  }

  protected permit(weight: number, span: Span | undefined): Permit {
    return new HeldPermit(() => this.giveBack(weight), span);
  }

  #takesAtOnce({ weight, options }: LimitRequest): boolean {
    throwIfAborted(options);
    if (weight !== 1) this.checkFits(weight);
    return this.waiters.size === 0 && this.take(weight, false);
  }

  /** Call it when the line is full. It refuses a request that would have to wait. */
  #checkMayJoin({ standsIn, rank, weight }: LimitRequest): void {
    if (standsIn) return;
    // A light call of high priority may pass a heavy one, and then does not wait.
    const passes = rank < (this.waiters.line.peek()?.purpose.rank ?? -Infinity);
    if (!passes || !fits(weight, this.used, this.#capacity)) this.waiters.checkRoom();
  }

  #callLater(waiter: LimitWaiter): Promise<unknown> {
    const { options, rank } = waiter.purpose;
    if (this.waiters.isFull) this.#checkMayJoin(waiter.purpose);
    const result = this.waiters.park<LimitWaiter>(waiter, options, rank).then(this.#takeTurn);
    waiter.span?.handOut(result);
    this.advance();
    return paced(result);
  }

  readonly #takeTurn = (waiter: LimitWaiter): unknown => {
    const turn = this.waiters.slice.step();
    return turn === undefined ? this.#start(waiter) : turn.then(this.#start.bind(this, waiter));
  };

  #start(waiter: LimitWaiter): unknown {
    const { purpose: request, span } = waiter;
    try {
      // An abort may have come between the grant and this microtask.
      throwIfAborted(request.options);
      const outcome = span === undefined ? invoke(waiter) : invokeIn(span, waiter);
      return this.#follow(outcome, request, span);
    } catch (error) {
      this.#finish(request.weight, span);
      throw error;
    }
  }

  /** Gives the permits back when the function's outcome settles. */
  #follow(outcome: unknown, request: LimitRequest, span?: Span): Promise<unknown> {
    if (!isThenable(outcome)) {
      this.#finish(request.weight, span);
      return Promise.resolve(stillLimited(outcome, this.lasting, request));
    }
    const promise = Promise.resolve(outcome);
    const slot = (span === undefined && request.slot) || this.#calls.take(request, promise, span);
    slot.calls++;
    return promise.then(slot.fulfilled, slot.rejected);
  }

  #finish(weight: number, span: Span | undefined): void {
    span?.end();
    this.giveBack(weight);
  }
}

// Outside the class, because a closure in a hot method costs a context on every call.
function invokeIn(span: Span, waiter: LimitWaiter): unknown {
  return span.run(() => invoke(waiter));
}
