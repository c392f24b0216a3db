/**
 * One call of a limited `fetch`, from its first wait to its last attempt.
 *
 * An attempt takes the turnstile of its lane, waits until its server has room, and only then takes one of the
 * places that all servers share. So a server or a quota that asks for a wait holds up no other. The attempt is
 * counted at the moment when it is sent. If the room has gone by then, it gives its place back and begins again.
 */
import { checkNumber } from '../../core/check.js';
import { now, Timer } from '../../core/clock.js';
import { observer } from '../../core/observer.js';
import { isPlainObject } from '../../core/values/objects.js';
import { runLimited, type Limits } from '../../primitives/limit-options.js';
import type { Weight } from '../../primitives/rates/rate-spec.js';
import type { Gate } from '../rates/gate.js';
import { longestBackoff } from '../rates/server-rate.js';
import { RateLimitedError } from '../responses/rate-limited-error.js';
import { askClassify, send, unlessAborted, withLoan } from './attempt.js';
import { discard, peek } from '../requests/bodies.js';
import { isLasting } from '../requests/lasting-failures.js';
import type { PreparedRequest } from '../requests/prepared-request.js';
import { Destination, type Directory, type Outcome, type Pass } from './destination.js';
import type { Lane } from './servers.js';
import { tooManyRequests } from './too-many-requests.js';
import { defaultVerdict, needsBody, type Reply, type Verdict } from './verdict.js';

/** What the calls of one limited `fetch` share. */
export interface Client extends Directory {
  readonly limits: Limits;
  /** How many places in line have been given out. */
  turns: number;
}

/** After this many refusals, a request gives up its place in line and backs off alone. */
const REFUSALS_TO_YIELD = 2;
/** It backs off for this long, and then for twice as long each time. */
const FIRST_BACKOFF_MS = 100;

/** A weight is an estimate, such as a quarter of the body's length, so it need not be whole. */
function roundedUp(amount: unknown): number {
  const isAmount = (n: number): boolean => n >= 0 && n <= Number.MAX_SAFE_INTEGER;
  return Math.ceil(checkNumber('what weight returns', amount, 'a number from 0', isAmount));
}

export class Call {
  readonly #client: Client;
  readonly #request: PreparedRequest;
  /** A request that is repeated goes before those that came after it, until it has been refused twice. */
  #priority: number;
  readonly #destination: Destination;
  #weight: Weight | undefined;
  #attempts = 0;
  #failures = 0;
  #refusals = 0;
  /**
   * When servers began to keep this call waiting. The user's own retry delays are added to it, so that they do not
   * count against `maxWait`.
   */
  #refusedSince = Infinity;

  constructor(client: Client, request: PreparedRequest) {
    this.#client = client;
    this.#request = request;
    this.#priority = ++client.turns;
    this.#destination = new Destination(client, request);
  }

  async run(): Promise<Response> {
    try {
      if (this.#client.settings.weight) this.#weight = await this.#weigh();
      this.#destination.findTarget();
      for (;;) {
        const attempts = this.#attempts;
        let outcome: Outcome | undefined;
        try {
          outcome = await this.#inTurn();
        } catch (error) {
          if (this.#attempts === attempts && error instanceof RateLimitedError)
            return this.#refuse(error);
          throw error;
        }
        const response =
          outcome &&
          (outcome.verdict.kind === 'answer'
            ? this.#answer(outcome)
            : await this.#waitToRepeat(outcome));
        if (response !== undefined) return response;
      }
    } finally {
      this.#destination.leave();
    }
  }

  #answer({ response, error, verdict, speaker }: Outcome): Response {
    if (response === undefined) throw error;
    if (verdict.kind === 'answer' && verdict.reading.status < 500)
      observer?.tell(speaker.subject, { type: 'retriesOver' });
    return response;
  }

  /** Ends a call whose wait would be too long, as `whenRefused` says. */
  #refuse(error: RateLimitedError, response?: Response): Response {
    if (this.#client.settings.whenRefused === 'throw') throw error;
    const { rate, scope } = this.#destination.gatesOf(this.#destination.lane())[0]!;
    const wait = error.retryAfter ?? rate.askedUntil(now(), this.#weight, scope) - now();
    return response ?? tooManyRequests(error.message, wait, this.#request.url?.href);
  }

  async #weigh(): Promise<Weight> {
    const [request, { weight }] = [this.#request, this.#client.settings];
    const given = await withLoan(request, (loan) => weight!(request.lend(loan)));
    if (!isPlainObject(given)) return roundedUp(given) || 1;
    return Object.fromEntries(Object.entries(given).map(([unit, n]) => [unit, roundedUp(n)]));
  }

  /** Makes an attempt when all its limits allow. It gives undefined if they have changed in the meantime. */
  #inTurn(): Promise<Outcome | undefined> {
    const [lane, { signal }, weight] = [this.#destination.lane(), this.#request, this.#weight ?? 1];
    const gates = this.#destination.gatesOf(lane);
    const hasMoved = (): boolean => lane !== this.#destination.lane();
    return new Promise((resolve, reject) => {
      const lineSince = now();
      const takeTurn = (leave: () => void): void => {
        if (this.#refusals >= REFUSALS_TO_YIELD) this.#refusedSince += now() - lineSince;
        const inPlace = (): Promise<Outcome | undefined> =>
          runLimited(this.#client.limits, () => this.#attempt(lane, gates, leave), {
            signal,
            weight: this.#weight,
            standsIn: true,
          });
        const throughGates = gates.reduceRight(
          (next, gate) => (): Promise<Outcome | undefined> =>
            gate.whenRoom(weight, signal, hasMoved, next),
          inPlace,
        );
        const outcome = hasMoved() ? Promise.resolve(undefined) : throughGates();
        outcome.then(resolve, reject).then(leave, leave);
      };
      lane.turnstile
        .run(() => new Promise<void>(takeTurn), { signal, priority: this.#priority })
        .catch(reject);
    });
  }

  /** `leave` lets the next request of the lane come. */
  async #attempt(lane: Lane, gates: Gate[], leave: () => void): Promise<Outcome | undefined> {
    const [destination, weight] = [this.#destination, this.#weight ?? 1];
    const { doubts } = destination.server;
    // After any wait, the attempt begins again. Otherwise a limiter of the user's would have counted it before it
    // was sent.
    if (doubts.size > 0)
      return void (await unlessAborted(this.#request, () => Promise.allSettled(doubts)));
    const hasMoved = destination.findTarget() || lane !== destination.lane();
    if (hasMoved || !gates.every((gate) => gate.hasRoom(weight))) return undefined;
    const passes = gates.map((gate) => ({
      gate,
      flight: gate.rate.send(gate.time, weight, gate.scope, true),
    }));
    leave();
    try {
      return await this.#send(passes);
    } finally {
      for (const { gate, flight } of passes) gate.rate.land(flight);
    }
  }

  async #send(passes: Pass[]): Promise<Outcome> {
    const request = this.#request;
    this.#attempts++;
    const reply = await send(request, this.#client.settings);
    const { response, error, reading } = reply;
    if (response === undefined && (request.signal?.aborted || isLasting(error, request)))
      throw error;
    if (!this.#client.settings.classify && !needsBody(reply))
      return this.#destination.teach(reply, defaultVerdict(reply, '', this.#refusals), passes);
    const outcome = this.#lookInto(reply, passes);
    return reading.isThrottled ? this.#destination.doubt(response!, outcome) : outcome;
  }

  async #lookInto(reply: Reply, passes: Pass[]): Promise<Outcome> {
    const [{ settings }, request] = [this.#client, this.#request];
    const byDefault = async (): Promise<Verdict> =>
      defaultVerdict(reply, needsBody(reply) ? await peek(reply) : '', this.#refusals);
    let verdict: Verdict | undefined;
    try {
      if (settings.classify) verdict = await askClassify(settings, request, reply, this.#attempts);
      verdict ??= await byDefault();
      request.signal?.throwIfAborted();
    } catch (error) {
      // `classify` or an abort has ended this call, but the server's answer still holds for other calls.
      this.#destination.teach(reply, verdict ?? (await byDefault()), passes);
      discard(reply.response ?? {});
      throw error;
    }
    return this.#destination.teach(reply, verdict, passes);
  }

  /** Gives undefined once it is time for another attempt, or else what the caller is to get. */
  async #waitToRepeat(outcome: Outcome): Promise<Response | undefined> {
    const { response, error, verdict, speaker } = outcome;
    const { subject, rate, scope } = speaker;
    let delay: number | undefined;
    try {
      delay = await unlessAborted(this.#request, () => this.#delayAfter(outcome));
    } catch (thrown) {
      discard(response ?? {});
      throw thrown;
    }
    if (delay === undefined) return this.#answer(outcome);
    const [{ maxWait }, time] = [this.#client.settings, now()];
    const weight = this.#weight ?? 1;
    // If only this request is refused, the wait that the server names holds for this request alone.
    const own =
      this.#destination.history.blame === 'request' && verdict.kind === 'refusal'
        ? (verdict.reading.retryAfter ?? 0)
        : 0;
    let asked = Math.max(own, rate.askedUntil(time, weight, scope) - time);
    let backoff = own;
    if (verdict.kind === 'refusal') {
      const waited = time - (this.#refusedSince = Math.min(this.#refusedSince, time));
      if (waited + asked > maxWait)
        return this.#refuse(
          rate.tooLong(subject, time, weight, scope, { response, waited, maxWait }),
          response,
        );
      if (asked === 0) asked = backoff = Math.min(this.#backoff(waited), maxWait - waited + 1);
    }
    this.#refusedSince += Math.max(0, delay - asked);
    delay = Math.max(delay, backoff);
    discard(response ?? {});
    // The debug log tells the class of what has gone wrong.
    const refusal = verdict.kind === 'refusal' && new RateLimitedError('refused', { response });
    observer?.tell(subject, { type: 'retrying', error: refusal || (response ?? error) });
    if (delay > 0) await this.#sleep(delay);
    if (this.#refusals >= REFUSALS_TO_YIELD) this.#priority = ++this.#client.turns;
    return undefined;
  }

  /** A request that is refused again backs off alone, so that others find out whether the server takes any. */
  #backoff(waited: number): number {
    if (this.#refusals < REFUSALS_TO_YIELD) return 0;
    const longest = Math.min(
      longestBackoff(this.#client.settings.maxWait),
      Math.max(30_000, waited / 2),
    );
    return Math.min(FIRST_BACKOFF_MS * 2 ** (this.#refusals - REFUSALS_TO_YIELD), longest);
  }

  #sleep(ms: number): Promise<void> {
    let timer: Timer | undefined;
    const start = (): Promise<void> => new Promise((resolve) => (timer = new Timer(ms, resolve)));
    return unlessAborted(this.#request, start).finally(() => timer?.stop());
  }

  /** Undefined if the request is not to be repeated. */
  async #delayAfter({ response, error, verdict }: Outcome): Promise<number | undefined> {
    const [{ settings }, { canRepeat, isIdempotent }] = [this.#client, this.#request];
    if (!canRepeat || (verdict.mayBeDone && !isIdempotent)) return undefined;
    const { failure, refusal } = verdict.isClassified ? settings.classifiedRetry : settings.retry;
    if (verdict.kind === 'refusal')
      return (this.#refusals++, refusal(response ?? error, this.#attempts));
    // A failure does not pause its server, so the request itself keeps a wait that was asked of it.
    const { retryAfter = 0 } = verdict.reading;
    if (retryAfter > settings.maxWait) return undefined;
    const count = settings.countsFailuresApart ? ++this.#failures : this.#attempts;
    const delay = await failure(response ?? error, count);
    return delay === undefined ? undefined : Math.max(delay, retryAfter);
  }
}
