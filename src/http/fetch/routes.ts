/**
 * Learns which of a server's named quotas a request counts against.
 *
 * A route is a method and a path, in which anything that looks like an id stands for all ids. A route that has had
 * no reply yet is taken to be like the others under the longest prefix of its path, if the last few of those agree.
 */
import { setRecent } from '../rates/recent.js';
import type { Quota } from '../responses/quota-headers.js';

/** For each server, with their prefixes. */
const MOST_ROUTES = 1000;
const MOST_SEGMENTS = 8;
const LONGEST_SEGMENT = 64;
const ID = /^\d+$|^[\da-f-]{16,}$/i;
const NONE: readonly string[] = [];

/**
 * How many routes in a row must agree before a guess is made for others. A server that names a resource has several,
 * so a guess for all its paths needs more.
 */
const AGREEING = { belowPrefix: 2, forAllPaths: 8 };
const MOST_POLICIES = 16;

/** What is known of a route, or guessed for a prefix. */
interface Entry {
  readonly ids: readonly string[];
  /** The branches below a prefix that have agreed, until there are enough. */
  readonly branches: readonly string[];
  readonly isSettled: boolean;
}

export class Route {
  /** From the shortest prefix to the whole route. */
  readonly keys: string[];
  /** The first id in its path, such as a channel of Discord. */
  readonly firstId: string;

  constructor(method: string, { pathname }: URL) {
    const segments = pathname
      .split('/', MOST_SEGMENTS + 1)
      .slice(1)
      .map((one) => one.slice(0, LONGEST_SEGMENT));
    const general = segments.map((one) => (ID.test(one) ? '*' : one));
    this.firstId = segments.find((one) => ID.test(one)) ?? '';
    const prefixes = general.map((_, n) => `/${general.slice(0, n).join('/')}`);
    this.keys = [...prefixes, `${method} /${general.join('/')}`];
  }

  /** Gives a bucket of Discord, which counts for each channel or guild apart, the id that it has for this route. */
  own(quota: Quota): Quota {
    return quota.namedBy === 'bucket' ? { ...quota, id: `${quota.id}@${this.firstId}` } : quota;
  }
}

export class Routes {
  readonly #known = new Map<string, Entry>();

  /** The ids of the named quotas that `route` counts against. */
  scopeOf({ keys, firstId }: Route): readonly string[] {
    const key = keys.findLast((one) => this.#known.get(one)?.isSettled);
    if (key === undefined) return NONE;
    return this.#known.get(key)!.ids.map((id) => (id.endsWith('@') ? id + firstId : id));
  }

  /** `named` are the named quotas in a reply to `route`, as the headers give them. */
  learn({ keys }: Route, named: Quota[]): void {
    const route = keys.at(-1)!;
    const arePolicies = named.every(({ namedBy }) => namedBy === 'policy');
    const told = named.map(({ id, namedBy }) => (namedBy === 'bucket' ? `${id}@` : id));
    // A reply may name only the policy that is nearest its end, so a route keeps the earlier ones.
    const earlier = (arePolicies && this.#known.get(route)?.ids) || NONE;
    const ids = [...new Set([...told, ...earlier])].slice(0, MOST_POLICIES).toSorted();
    for (const [n, key] of keys.slice(0, -1).entries()) {
      const [known, branch] = [this.#known.get(key), keys[n + 1]!];
      const needed = n === 0 && !arePolicies ? AGREEING.forAllPaths : AGREEING.belowPrefix;
      const agreed = known && String(known.ids) === String(ids) ? known.branches : NONE;
      const branches = [...new Set([...agreed, branch])].slice(0, needed);
      setRecent(
        this.#known,
        key,
        { ids, branches, isSettled: branches.length >= needed },
        MOST_ROUTES,
      );
    }
    setRecent(this.#known, route, { ids, branches: NONE, isSettled: true }, MOST_ROUTES);
  }
}
