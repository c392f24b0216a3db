/**
 * The servers that one request concerns: its own, and the origin to which it is redirected.
 *
 * The platform follows redirects. What the last origin says goes to that origin's limiter. An address that
 * is known to lead there waits for that limiter too, in a lane of its own.
 */
import { Flight } from '../pacing/flight.js';
import { History } from '../pacing/history.js';
import { USUAL_WINDOW_MS } from '../quotas/known-quota.js';
import type { Gate } from '../rates/gate.js';
import { urlOf, type PreparedRequest } from '../requests/prepared-request.js';
import { NO_NEWS } from '../responses/read-rate-limit.js';
import type { FetchSettings } from './options.js';
import { Route } from './routes.js';
import type { Lane, Server, Servers } from './servers.js';
import type { Reply, Verdict } from './verdict.js';

/** What one limited `fetch` knows of all servers. */
export interface Directory {
  readonly settings: FetchSettings;
  readonly origins: Servers;
  /**
   * The servers by the user's `key`. They are kept apart from `origins`, so that a key cannot be mistaken for the
   * target of a redirect.
   */
  readonly keyed: Servers;
}

export interface Outcome extends Reply {
  readonly verdict: Verdict;
  /** The gate of the server that answered, for this request's quotas. */
  readonly speaker: Gate;
}

/** A gate that has let an attempt through. */
export interface Pass {
  readonly gate: Gate;
  readonly flight: Flight;
}

export class Destination {
  readonly server: Server;
  readonly history = new History();
  readonly #directory: Directory;
  readonly #request: PreparedRequest;
  /** The origin with a limit of its own to which the request was last redirected. */
  #target: Server | undefined;
  #targetOrigin: string | undefined;
  #knownRoute: Route | undefined;

  /** Its servers are kept until `leave`. */
  constructor(directory: Directory, request: PreparedRequest) {
    const { key } = directory.settings;
    this.#directory = directory;
    this.#request = request;
    this.server = key
      ? directory.keyed.use(key(request.withoutBody())).enter()
      : directory.origins.use(request.url?.origin).enter();
  }

  leave(): void {
    this.#target?.leave();
    this.server.leave();
  }

  /** It can change with any reply, as more is learnt of the server's routes. */
  lane(): Lane {
    return this.server.laneFor(this.#route, this.#targetOrigin);
  }

  /** The gates that an attempt in `lane` must pass. The first is the gate of the server that will answer. */
  gatesOf({ gate }: Lane): Gate[] {
    const other = this.#target?.gate;
    return other === undefined || other.rate === gate.rate ? [gate] : [other, gate];
  }

  /** Says whether it has found a limiter that the request has yet to pass. */
  findTarget(): boolean {
    const [{ url }, { origins, settings }] = [this.#request, this.#directory];
    if (url === undefined || this.#target !== undefined) return false;
    // Under a `key`, a request has no limiter of its origin. But a wait that this origin has asked of a
    // redirected request, or of all keys, holds for it too.
    const isAsked = settings.key && origins.peek(url.origin)?.gate.asksForWait();
    this.#setTarget(this.server.targetOf(url) ?? (isAsked ? url.origin : undefined));
    return this.#target !== undefined;
  }

  /** Nothing is sent to the server that gave `response` until `outcome` has settled. */
  doubt(response: Response, outcome: Promise<Outcome>): Promise<Outcome> {
    const elsewhere = this.#originElsewhere(response);
    const doubted =
      elsewhere === undefined
        ? this.server.enter()
        : this.#directory.origins.use(elsewhere).enter();
    doubted.doubts.add(outcome);
    return outcome.finally(() => (doubted.doubts.delete(outcome), doubted.leave()));
  }

  /**
   * Gives the verdict to the limiter of the server that answered. Any other limiter on the way learns only that
   * the call has ended.
   */
  teach(reply: Reply, verdict: Verdict, passes: Pass[]): Outcome {
    const { response } = reply;
    if (response === undefined && verdict.kind !== 'refusal')
      return { ...reply, verdict, speaker: this.server.gate };
    const server = response === undefined ? this.server : this.#speakerOf(response, verdict);
    for (const { gate, flight } of passes)
      if (gate.rate !== server?.gate.rate)
        gate.rate.learn(flight, { response, reading: NO_NEWS }, gate.time);
    if (server === undefined) return { ...reply, verdict, speaker: this.server.gate };

    const [{ rate, time }, isOwn] = [server.gate, server === this.server];
    const reading = isOwn ? server.noteQuotas(this.#route, verdict.reading) : verdict.reading;
    const flight =
      passes.find(({ gate }) => gate.rate === rate)?.flight ??
      new Flight(0, time, 1, undefined, false);
    // The limiter may find that a bare 503 is this server's way to refuse.
    const isRefusal = rate.learn(flight, { response, reading, history: this.history }, time);
    if (reading.isGlobal && isOwn) this.#pauseOrigin(reading.retryAfter);
    const speaker = isOwn ? this.lane().gate : server.gate;
    return { ...reply, verdict: isRefusal ? { ...verdict, kind: 'refusal' } : verdict, speaker };
  }

  readonly #route = (): Route | undefined => {
    const { url, method } = this.#request;
    return (this.#knownRoute ??= url && new Route(method, url));
  };

  #setTarget(origin: string | undefined): void {
    const earlier = this.#target;
    this.#targetOrigin = origin;
    this.#target = origin === undefined ? undefined : this.#directory.origins.use(origin).enter();
    earlier?.leave();
  }

  /** Pauses the origin's own limiter. That is how a wait for all keys reaches the origin's other keys. */
  #pauseOrigin(ms = USUAL_WINDOW_MS): void {
    const origin = this.#directory.origins.use(this.#request.url?.origin).enter();
    origin.gate.rate.pause(origin.gate.time, ms);
    origin.leave();
  }

  /** Undefined for the target of a redirect that has never spoken of a limit. It needs no limiter. */
  #speakerOf(response: Response, { kind, reading }: Verdict): Server | undefined {
    const { url } = this.#request;
    const origin = this.#originElsewhere(response);
    const hasLimit = kind !== 'answer' || reading.limits.length > 0;
    const target =
      origin && (hasLimit || this.#directory.origins.peek(origin)) ? origin : undefined;
    this.#setTarget(target);
    if (url !== undefined) this.server.noteTarget(url, target);
    return origin === undefined ? this.server : this.#target;
  }

  /** The origin that has answered, if a redirect has led to another than the request's. */
  #originElsewhere({ redirected, url }: Response): string | undefined {
    const origin = redirected ? urlOf(url)?.origin : undefined;
    return origin === this.#request.url?.origin ? undefined : origin;
  }
}
