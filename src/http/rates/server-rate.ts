/**
 * All that is known of one server's limits, and when a call may go. It does no I/O and reads no clock.
 *
 * A call must fit the user's `max`, each quota that it counts against, the pacer and the cap on concurrency. A
 * refusal goes to the first of these that explains it: a spent quota, the request itself, the cap, or else the pacer.
 */
import type { Facts, Subject } from '../../core/observer.js';
import { isPlainObject } from '../../core/values/objects.js';
import {
  hasUnit,
  memoryOf,
  partOf,
  type Weight,
  type WindowSpec,
} from '../../primitives/rates/rate-spec.js';
import { Rate } from '../../primitives/rates/rate.js';
import type { Quota } from '../responses/quota-headers.js';
import { RateLimitedError } from '../responses/rate-limited-error.js';
import type { Reading, ResponseLike } from '../responses/read-rate-limit.js';
import { BucketQuota } from '../quotas/bucket-quota.js';
import { ConcurrencyCap } from '../pacing/concurrency-cap.js';
import { amountOf, Flight, type Scope } from '../pacing/flight.js';
import type { History } from '../pacing/history.js';
import { LONGEST_BAN_MS, type KnownQuota } from '../quotas/known-quota.js';
import { Pacer } from '../pacing/pacer.js';
import { WindowQuota } from '../quotas/window-quota.js';
import { Overload } from './overload.js';
import { setRecent } from './recent.js';

export interface ServerRateSettings {
  /** Starts a millisecond. */
  readonly start: number;
  readonly max: WindowSpec[] | undefined;
  readonly maxWait: number;
}

/** A refused call, with the time that it has waited for its server so far, and the most that it may wait. */
export interface Overrun {
  readonly response: ResponseLike | undefined;
  readonly waited: number;
  readonly maxWait: number;
}

export interface Reply {
  readonly response: ResponseLike | undefined;
  readonly reading: Reading;
  /** What is known of the request's earlier attempts. A refusal brings it up to date. */
  readonly history?: History;
}

/** A spent quota is kept beyond the usual number, since it holds a wait. */
const MOST_QUOTAS = { usual: 64, spent: 1000 };

/** The longest that a limiter or a request backs off: 30 s, or a tenth of a `maxWait` above the default. */
export function longestBackoff(maxWait: number): number {
  return Math.max(1, Math.min(maxWait, Math.max(30_000, maxWait / 10), LONGEST_BAN_MS));
}

export class ServerRate {
  /** The lines that wait for this server. They are told when a call may fit sooner, or may have to wait too long. */
  readonly listeners = new Set<() => void>();
  readonly #maxWait: number;
  readonly #max: Rate | undefined;
  readonly #pacer: Pacer;
  readonly #cap = new ConcurrencyCap();
  readonly #overload = new Overload();
  /** By id, the least recently read first. */
  readonly #quotas = new Map<string, KnownQuota>();
  readonly #inFlight = new Set<Flight>();
  #sent = 0;
  /** The number of the last call that was accepted, and how many were refused through no fault of their request. */
  #lastAccepted = 0;
  #refusals = 0;
  #lastSentAt = -Infinity;
  #heaviest = 1;
  #lastResponse: ResponseLike | undefined;

  constructor({ start, max, maxWait }: ServerRateSettings) {
    this.#maxWait = maxWait;
    this.#max = max && new Rate(max);
    this.#pacer = new Pacer(start, longestBackoff(maxWait));
  }

  facts(time: number, scope: Scope): Facts {
    const limits = this.#quotasIn(scope).map(
      ({ quota: { name, unit, limit, remaining }, resetAt }) => ({
        ...(name !== undefined && { name }),
        unit,
        limit,
        remaining,
        resetAfter: Math.max(0, Math.round(resetAt - time)),
      }),
    );
    const { phase, rate, pausedUntil } = this.#pacer;
    const perSecond =
      phase === 'starting' && limits.length > 0 ? Infinity : Number((1000 * rate).toPrecision(3));
    const pausedFor = Math.max(0, Math.round(pausedUntil - time));
    return {
      phase,
      perSecond,
      ...(this.#cap.limit < Infinity && { concurrency: this.#cap.limit }),
      limits,
      pausedFor,
    };
  }

  hasUnit(unit: string): boolean {
    return hasUnit(this.#max?.specs, unit);
  }

  /**
   * Returns a function that settles the last call's cost in the user's `max`. The server's own quotas are
   * corrected by its replies.
   */
  settler(subject: Subject): (weight: Weight, time: number) => void {
    const settle = this.#max?.settler(subject);
    return (weight, time) => {
      if (settle === undefined || !isPlainObject(weight)) return;
      settle(
        partOf(weight, (unit) => this.hasUnit(unit)),
        time,
      );
      this.#changed();
    };
  }

  knows(id: string): boolean {
    return this.#quotas.has(id);
  }

  /** Whether a call of that scope counts against every quota that is known. */
  isWhole(scope: Scope): boolean {
    return this.#quotasIn(scope).length === this.#quotas.size;
  }

  /** Until when the server will not take a call, as far as it has told us. */
  askedUntil(
    time: number,
    weight: Weight = 1,
    scope?: Scope,
    quotas = this.#quotasIn(scope),
  ): number {
    return quotas.reduce(
      (at, quota) => Math.max(at, quota.askedFor(time, amountOf(weight))),
      Math.max(time, this.#pacer.pausedUntil),
    );
  }

  /** Until when it must be remembered, to keep a wait that the server has asked for and the user's `max`. */
  neededUntil(time: number): number {
    const windows = this.#max?.specs.map(memoryOf) ?? [];
    return Math.max(this.askedUntil(time), this.#lastSentAt + Math.max(0, ...windows));
  }

  /** The milliseconds of a wait that the server itself has named, without our estimates of a reset. */
  statedWait(time: number, weight: Weight = 1, scope?: Scope): number | undefined {
    const stated = this.#quotasIn(scope).filter(({ isGuess }) => !isGuess);
    return Math.ceil(this.askedUntil(time, weight, scope, stated) - time) || undefined;
  }

  /** Throws if a call is not worth waiting for. */
  check(subject: Subject, time: number, weight: Weight, scope: Scope): void {
    // If `max` has no units, a weight's units count only against the server's quotas.
    const namesUnits = this.#max?.specs.some(({ unit }) => unit !== undefined) === true;
    this.#max?.check(
      subject,
      partOf(weight, () => namesUnits),
    );
    this.#heaviest = Math.max(this.#heaviest, amountOf(weight));
    if (this.askedUntil(time, weight, scope) - time > this.#maxWait)
      throw this.tooLong(subject, time, weight, scope);
  }

  /** Whether `check` might now throw for a call of some weight. */
  mayRefuse(time: number, scope: Scope): boolean {
    return this.askedUntil(time, this.#heaviest, scope) - time > this.#maxWait;
  }

  tooLong(
    subject: Subject,
    time: number,
    weight: Weight,
    scope: Scope,
    overrun?: Overrun,
  ): RateLimitedError {
    const { response = this.#lastResponse, waited = 0, maxWait = this.#maxWait } = overrun ?? {};
    const retryAfter = this.statedWait(time, weight, scope);
    const facts = [
      waited > 0 && `has been refusing a call for ${Math.ceil(waited)} ms`,
      retryAfter !== undefined && `asks for a wait of ${retryAfter} ms`,
    ].filter(Boolean);
    const what = facts.join(' and ') || 'has no quota left and does not say for how long';
    const message = `the server of ${subject} ${what}, and maxWait is ${maxWait} ms`;
    return new RateLimitedError(message, { name: subject.name, retryAfter, response: response! });
  }

  fitsAt(time: number, weight: Weight, scope: Scope): number {
    if (this.#inFlight.size >= this.#cap.limit) return Infinity;
    const quotas = this.#quotasIn(scope);
    let at = Math.max(
      this.#pacer.fitsAt(time, quotas.length > 0),
      this.#max?.fitsAt(time, weight) ?? time,
    );
    // With no call in flight, only a new call can bring news. So our own estimates may hold that call back only
    // for a bounded time.
    const latest =
      this.#inFlight.size > 0 ? Infinity : this.#lastSentAt + longestBackoff(this.#maxWait);
    for (const quota of quotas) {
      const bound = Math.max(latest, quota.askedFor(time, amountOf(weight)));
      at = Math.max(at, Math.min(quota.fitsAt(time, amountOf(weight)), bound));
    }
    return at;
  }

  send(time: number, weight: Weight, scope: Scope, isCertain: boolean): Flight {
    const flight = new Flight(++this.#sent, time, amountOf(weight), scope, isCertain);
    flight.alongside = this.#inFlight.size;
    this.#inFlight.add(flight);
    this.#lastSentAt = time;
    this.#max?.record(time, weight);
    this.#pacer.send(flight);
    for (const quota of this.#quotasIn(scope)) quota.send(flight);
    return flight;
  }

  /** The call is over, and has told nothing. The server may have counted it. */
  land(flight: Flight): void {
    flight.hasLanded = true;
    if (this.#inFlight.delete(flight)) this.#changed();
  }

  /** Undoes `land`: the call is in flight again. */
  resume(flight: Flight): Flight {
    flight.hasLanded = false;
    this.#inFlight.add(flight);
    return flight;
  }

  /** Returns whether the reply was a refusal, as a bare 503 may be. */
  learn(flight: Flight, reply: Reply, time: number): boolean {
    const { response, reading } = reply;
    const isRefusal =
      reading.isThrottled ||
      this.#overload.isRefusal(reading.status, flight.number, this.#lastAccepted > 0);
    flight.outcome = isRefusal ? 'refused' : 'accepted';
    this.#inFlight.delete(flight);
    this.#learnQuotas(reading, flight, time);
    flight.hasLanded = true;
    if (isRefusal) this.#refused(flight, reply, time);
    else if (reading.status < 500) {
      this.#lastAccepted = Math.max(this.#lastAccepted, flight.number);
      this.#pacer.accepted(flight, time);
      this.#cap.accepted(flight, time);
    }
    if (isRefusal || (reading.limits.length > 0 && this.askedUntil(time) > time))
      this.#lastResponse = response;
    this.#changed();
    return isRefusal;
  }

  /** Holds back every call. */
  pause(time: number, ms: number): void {
    this.#pauseUntil(time + Math.min(ms, LONGEST_BAN_MS));
    this.#changed();
  }

  #pauseUntil(until: number): void {
    this.#pacer.pausedUntil = Math.max(this.#pacer.pausedUntil, until);
  }

  #changed(): void {
    for (const listener of this.listeners) listener();
  }

  #quotasIn(scope: Scope): KnownQuota[] {
    if (this.#quotas.size === 0) return [];
    return [...this.#quotas.values()].filter(({ quota }) => covers(scope, quota));
  }

  #refused(flight: Flight, { reading, history }: Reply, time: number): void {
    const { limits, retryAfter } = reading;
    const blame = history?.refused(this.#sent, this.#refusals, this.#lastAccepted) ?? 'server';
    const isLoner = blame === 'request' && !reading.isGlobal;
    if (blame === 'server') this.#refusals++;
    const spent = limits.filter(
      ({ id, remaining, resetAfter }) =>
        remaining < (this.#quotas.get(id)?.costOf(flight.weight) ?? 1) &&
        (retryAfter ?? resetAfter ?? 0) > 0,
    );
    if (retryAfter !== undefined && (spent.length > 0 || !isLoner)) {
      const until = time + Math.min(retryAfter, LONGEST_BAN_MS);
      // The wait of a named quota holds only for that quota's routes. A named wait also overrides the reset in
      // other headers.
      const isOfRoutes =
        spent.length > 0 && spent.every(({ name }) => name !== undefined) && !reading.isGlobal;
      if (!isOfRoutes) this.#pauseUntil(until);
      for (const { id } of limits) {
        const quota = this.#quotas.get(id)!;
        const isShut = isOfRoutes && spent.some((one) => one.id === id);
        if (isShut || quota.askedFor(time, 1) > until) quota.reopenAt(until, time);
      }
    }
    if (flight.number === 0 || spent.length > 0 || isLoner) return;
    const byCap = this.#cap.refused(flight, time, retryAfter);
    if (byCap === 'found') this.#pacer.restart();
    if (byCap) return;
    const isCovered = this.#quotasIn(flight.scope).length > 0;
    this.#pacer.refused(flight, time, {
      wait: retryAfter,
      isCovered,
      isRepeat: blame === 'either',
    });
  }

  #learnQuotas({ limits, status }: Reading, flight: Flight, time: number): void {
    const isTold = (id: string): boolean => limits.some((quota) => quota.id === id);
    const namesAny = limits.some(({ name }) => name !== undefined);
    for (const [id, known] of this.#quotas) {
      // A reply without this quota's headers shows that its call has not counted. A server error shows nothing, as
      // it may lack any header.
      const isLeftOut = !isTold(id) && status < 500;
      if (flight.outcome === 'refused' || isLeftOut) known.refund(flight);
      const namesOthers = known.quota.name !== undefined && namesAny;
      const isGone = isLeftOut && !namesOthers && flight.outcome === 'accepted';
      if (isGone && time >= known.resetAt && covers(flight.scope, known.quota))
        this.#quotas.delete(id);
    }
    for (const quota of limits) {
      const known = this.#quotas.get(quota.id) ?? this.#newQuota(quota, flight);
      setRecent(this.#quotas, quota.id, known, MOST_QUOTAS.spent);
      known.learn(quota, flight, time);
    }
    for (const [id, known] of this.#quotas) {
      if (this.#quotas.size <= MOST_QUOTAS.usual) break;
      if (!isTold(id) && known.askedFor(time, 1) <= time) this.#quotas.delete(id);
    }
  }

  /** Any call in flight may count against it. */
  #newQuota(quota: Quota, first: Flight): KnownQuota {
    const known = quota.refills ? new BucketQuota(quota) : new WindowQuota(quota);
    const flights = [...this.#inFlight, ...(first.outcome === 'refused' ? [] : [first])];
    for (const flight of flights.toSorted((a, b) => a.sentAt - b.sentAt)) known.send(flight);
    return known;
  }
}

function covers(scope: Scope, { id, name }: Quota): boolean {
  return scope === undefined || name === undefined || scope.includes(id);
}
