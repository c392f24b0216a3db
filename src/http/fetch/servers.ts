/** What one limited `fetch` knows of the servers that it calls. */
import { now } from '../../core/clock.js';
import { observer } from '../../core/observer.js';
import { KeyTable } from '../../primitives/limits/key-table.js';
import { PrioritySemaphore } from '../../primitives/semaphores/priority-semaphore.js';
import { Gate } from '../rates/gate.js';
import { setRecent } from '../rates/recent.js';
import type { Reading } from '../responses/read-rate-limit.js';
import type { FetchSettings } from './options.js';
import { Routes, type Route } from './routes.js';

/** What was learnt of a server is kept this long after its last call, and after any wait or rate that holds for it. */
const LINGERING = { ms: 600_000, mostKeys: 2000 };
const MOST_REDIRECTS = 256;
const MOST_IDLE_LANES = 32;

/** The requests to one server that wait for the same quotas, so that a spent quota holds up no others. */
export interface Lane {
  /** Lets one request at a time wait for the gate and for a shared place. It leaves when it is sent. */
  readonly turnstile: PrioritySemaphore;
  readonly gate: Gate;
}

/** An origin, or the requests that have one `key`. */
export class Server {
  /** The gate for all its quotas at once. */
  readonly gate: Gate;
  /** The verdicts still to come on responses that look like refusals. Nothing is sent until they are in. */
  readonly doubts = new Set<Promise<unknown>>();
  /** By address, the origin with a limit to which that address last redirected. */
  readonly #targets = new Map<string, string>();
  readonly #lanes = new Map<string, Lane>();
  readonly #settings: FetchSettings;
  readonly #review: () => void;
  /** Made when the server first names a quota. */
  #routes: Routes | undefined;
  /** The calls that are under way. */
  #users = 0;

  constructor(settings: FetchSettings, review: () => void) {
    this.gate = settings.newGate();
    this.#settings = settings;
    this.#review = review;
  }

  get neededUntil(): number {
    return this.#users > 0 ? Infinity : this.gate.rate.neededUntil(now());
  }

  /** It is kept at least until `leave`. */
  enter(): this {
    this.#users++;
    return this;
  }

  leave(): void {
    if (--this.#users > 0) return;
    observer?.tell(this.gate.subject, { type: 'retriesOver' });
    this.#review();
  }

  /** `target` is the origin to which the request is known to redirect. */
  laneFor(route: () => Route | undefined, target = ''): Lane {
    const { rate } = this.gate;
    const known = this.#routes && route();
    // Unknown quotas are left out of the lane's key. Otherwise a thousand Discord channels would make a thousand
    // lanes.
    const scope = known && this.#routes!.scopeOf(known).filter((id) => rate.knows(id));
    const isWhole = rate.isWhole(scope);
    const key = isWhole ? target : JSON.stringify([target, scope]);
    let lane = this.#lanes.get(key);
    if (lane === undefined) {
      if (this.#lanes.size >= MOST_IDLE_LANES) this.#dropIdleLanes();
      const { name } = this.#settings;
      lane = {
        turnstile: new PrioritySemaphore(1, { name }),
        gate: isWhole ? this.gate : new Gate({ name, maxWaiting: Infinity }, rate, scope),
      };
      this.#lanes.set(key, lane);
    }
    return lane;
  }

  /** Notes the quotas that a reply names for its route. Returns the reading with the ids that they have there. */
  noteQuotas(route: () => Route | undefined, reading: Reading): Reading {
    const named = reading.limits.filter(({ name }) => name !== undefined);
    // A limiter of the user's may serve other callers too, who know no routes.
    const known = named.length > 0 && !this.#settings.hasGivenGate ? route() : undefined;
    if (known === undefined) return reading;
    (this.#routes ??= new Routes()).learn(known, named);
    return { ...reading, limits: reading.limits.map((quota) => known.own(quota)) };
  }

  targetOf(url: URL): string | undefined {
    return this.#targets.size === 0 ? undefined : this.#targets.get(url.href);
  }

  noteTarget(url: URL, origin: string | undefined): void {
    if (origin !== undefined) setRecent(this.#targets, url.href, origin, MOST_REDIRECTS);
    else if (this.#targets.size > 0) this.#targets.delete(url.href);
  }

  #dropIdleLanes(): void {
    for (const [key, { turnstile, gate }] of this.#lanes) {
      if (turnstile.available === 0 || turnstile.waiting > 0) continue;
      this.#lanes.delete(key);
      if (gate !== this.gate) gate.close();
    }
  }
}

export type Servers = KeyTable<unknown, Server>;

export function newServers(settings: FetchSettings): Servers {
  return new KeyTable((review) => new Server(settings, review), LINGERING);
}
