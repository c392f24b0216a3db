/** A line of calls that wait for one server. Several lines can share what is known of it, each for some quotas. */
import { now } from '../../core/clock.js';
import type { Facts, Subject } from '../../core/observer.js';
import {
  amended,
  NO_ARGUMENTS,
  standInRequest,
  type LimiterSettings,
  type Settler,
} from '../../primitives/limits/limit-engine.js';
import { RateEngine, type RatePolicy } from '../../primitives/rates/rate-engine.js';
import type { Weight } from '../../primitives/rates/rate-spec.js';
import { Flight, type Scope } from '../pacing/flight.js';
import { AcquiredCalls } from './acquired-calls.js';
import type { Reply, ServerRate } from './server-rate.js';

/** A reply may be shown to us this long after its call has settled. */
const LATE_MS = 5;

/** `run` does not know which reply belongs to which call, so this pairs them by their order. */
class GatePolicy implements RatePolicy {
  /** The calls of `run` that have had no reply, oldest first. */
  #running: Flight[] = [];
  /** Those among them that have settled, and when. Their reply may still be shown to us. */
  #settled: { flight: Flight; at: number }[] = [];
  /** How many calls have had their reply, and have not settled. */
  #answered = 0;
  readonly #acquired = new AcquiredCalls();

  constructor(
    readonly rate: ServerRate,
    readonly scope: Scope,
  ) {}

  facts(): Facts {
    return this.rate.facts(now(), this.scope);
  }

  check(subject: Subject, weight: Weight, time: number): void {
    this.rate.check(subject, time, weight, this.scope);
  }

  fitsAt(time: number, weight: Weight): number {
    return this.rate.fitsAt(time, weight, this.scope);
  }

  record(time: number, weight: Weight): void {
    this.#running.push(this.rate.send(time, weight, this.scope, false));
  }

  ended(time: number): void {
    if (this.#answered > 0) return void this.#answered--;
    const flight = this.#running.shift();
    if (flight === undefined) return;
    this.#settled = [
      ...this.#settled.filter(({ at }) => at + LATE_MS >= time).slice(-100),
      { flight, at: time },
    ];
    this.rate.land(flight);
  }

  /**
   * Marks the call that has just started as coming from `acquire`. Nothing tells when such a call ends, so it does
   * not count as in flight. Otherwise a reply that never comes would hold up other calls.
   */
  detach(): void {
    const flight = this.#running.pop()!;
    this.#answered++;
    this.#acquired.add(flight);
    this.rate.land(flight);
  }

  /** The call that a reply is likeliest to be for. Most servers refuse at once, so a refusal is the newest call's. */
  take(isRefusal: boolean, time: number): Flight {
    this.#settled = this.#settled.filter(({ at }) => at + LATE_MS >= time);
    const settled = this.#settled.shift()?.flight;
    if (settled !== undefined) {
      if (!isRefusal || this.#running.length === 0) return settled;
      // The call that has settled was not the oldest after all.
      this.#running.unshift(this.rate.resume(settled));
    }
    const flight = isRefusal ? this.#running.pop() : this.#running.shift();
    if (flight !== undefined && settled === undefined) this.#answered++;
    return (
      flight ?? this.#acquired.take(isRefusal, time) ?? new Flight(0, time, 1, this.scope, false)
    );
  }
}

/** @internal */
export class Gate extends RateEngine<GatePolicy> {
  readonly rate: ServerRate;
  readonly scope: Scope;

  constructor(settings: LimiterSettings, rate: ServerRate, scope?: Scope) {
    super('AdaptiveRateLimiter', settings, new GatePolicy(rate, scope));
    this.rate = rate;
    this.scope = scope;
    rate.listeners.add(this.#onChange);
  }

  /** Nobody may wait in it any more. */
  close(): void {
    this.rate.listeners.delete(this.#onChange);
  }

  /** Learns from the reply to some call of `run`. */
  observe(reply: Reply): void {
    const { time } = this;
    this.rate.learn(this.policy.take(reply.reading.isThrottled, time), reply, time);
  }

  /**
   * Runs `fn` once a call would fit, or once `isMoot` returns true. It takes no room, since `fn` may have more to
   * wait for before it sends.
   */
  whenRoom<T>(
    weight: Weight,
    signal: AbortSignal | undefined,
    isMoot: () => boolean,
    fn: () => T,
  ): Promise<Awaited<T>> {
    const fields = typeof weight === 'number' ? { weight, isMoot } : { units: weight, isMoot };
    const request = amended(standInRequest(fn, signal), fields);
    return this.call(request, undefined, NO_ARGUMENTS) as Promise<Awaited<T>>;
  }

  hasRoom(weight: Weight): boolean {
    const { time } = this;
    return Math.max(this.pausedUntil, this.rate.fitsAt(time, weight, this.scope)) <= time;
  }

  /** Whether the server has told us that it would refuse a call now. */
  asksForWait(): boolean {
    const { time } = this;
    return this.rate.askedUntil(time, 1, this.scope) > time;
  }

  hasUnit(unit: string): boolean {
    return this.rate.hasUnit(unit);
  }

  ticket(): Settler {
    const settle = this.rate.settler(this.subject);
    return { settle: (weight) => settle(weight, this.time) };
  }

  readonly #onChange = (): void => {
    if (this.waiters.size === 0) return;
    if (this.rate.mayRefuse(this.time, this.scope)) this.judgeAgain();
    else this.advance();
  };
}
