/** Reads a server's limits from its headers, in each dialect that is in wide use. */
import { parseDictionary, parseList } from 'structured-headers';
import { bounded, dateIn, durationIn, numberIn, secondsToMs } from './header-values.js';
import type { ResponseHeaders } from './response-headers.js';

/** One of a server's limits. */
export interface ServerLimit {
  /** What it counts, such as `requests` or `tokens`. */
  unit: string;
  limit: number | undefined;
  remaining: number;
  /** Milliseconds from now until it is whole again. */
  resetAfter: number | undefined;
}

export interface Quota extends ServerLimit {
  /** The same in each response of one server. */
  id: string;
  /** The longest that it takes to become whole, where `resetAfter` is not given. */
  window?: number | undefined;
  /** It comes back bit by bit, rather than all at once. */
  refills?: boolean;
  /** The server has stated `limit` and `window` as its policy. */
  isStated?: boolean;
  /** Its reset was a time, and not a number of seconds. */
  isDated?: boolean;
  /** Set if the server has named it, and so it may hold for only some routes. */
  name?: string;
  namedBy?: 'policy' | 'resource' | 'bucket';
}

type Draft = Omit<Quota, 'remaining'> & { remaining: number | undefined };

const FIGURES = ['limit', 'remaining', 'reset', 'reset-after'] as const;

interface Traits extends Partial<Pick<Quota, 'id' | 'unit' | 'refills' | 'window'>> {
  /** The header with the limit, where that breaks the pattern. */
  readonly limitName?: string;
}

/** A limit that has a header for each figure. */
interface Family extends Traits {
  readonly id: string;
  readonly names: Readonly<Record<(typeof FIGURES)[number], string>>;
}

/** In `pattern`, a `*` stands for the figure. */
function family(pattern: string, traits?: Traits): Family {
  const names = FIGURES.map((figure) => [figure, pattern.replace('*', figure)]);
  return { id: pattern, ...traits, names: Object.fromEntries(names) as Family['names'] };
}

const MOST_LIMITS = 16;
const LONGEST_NAME = 100;
const REQUESTS = 'requests';

const DRAFT_6 = family('ratelimit-*', { id: REQUESTS });
/** Two spellings of the same headers. A server that sends both means one limit. */
const LEGACY = [
  family('x-ratelimit-*', { id: REQUESTS }),
  family('x-rate-limit-*', { id: REQUESTS, limitName: 'x-rate-limit' }),
];
/** These count beside any other limit. The buckets of OpenAI, Azure and Anthropic refill steadily. */
const VENDORS = [
  ...[REQUESTS, 'tokens', 'project-tokens'].map((unit) =>
    family(`x-ratelimit-*-${unit}`, { unit, refills: true }),
  ),
  ...[REQUESTS, 'tokens', 'input-tokens', 'output-tokens'].map((unit) =>
    family(`anthropic-ratelimit-${unit}-*`, { unit, refills: true }),
  ),
  family('x-user-limit-24hour-*'),
  family('x-app-limit-24hour-*'),
  family('x-hubspot-ratelimit-*', { limitName: 'x-hubspot-ratelimit-max', window: 10_000 }),
  family('x-hubspot-ratelimit-secondly-*', { limitName: 'x-hubspot-ratelimit-secondly' }),
  family('x-hubspot-ratelimit-daily-*', { limitName: 'x-hubspot-ratelimit-daily' }),
];

/** Servers write a reset as seconds from now, as seconds or milliseconds since 1970, as a date, or as `6m0s`. */
function resetIn(headers: ResponseHeaders, text = ''): number | undefined {
  const number = numberIn(text);
  if (number === undefined) return durationIn(text) ?? headers.until(dateIn(text));
  return number < 1e9
    ? secondsToMs(number)
    : headers.until(number < 1e12 ? secondsToMs(number) : number);
}

function isDate(text = ''): boolean {
  return (numberIn(text) ?? (durationIn(text) === undefined ? Infinity : 0)) >= 1e9 && text !== '';
}

/** In `100, 100;w=60, 1000;w=3600`, only the first is the limit in force. The others describe policies. */
function countsIn(lines: string[]): (number | undefined)[] {
  return lines
    .filter((line, n) => n === 0 || !line.includes(';'))
    .map((line) => numberIn(line.split(';', 1)[0]!.trim()));
}

/** One limit for each line that gives a remainder. */
function limitsOf(
  headers: ResponseHeaders,
  { names, limitName, id, unit = REQUESTS, refills, window }: Family,
): Quota[] {
  const remainders = headers.lines(names.remaining);
  if (remainders.length === 0) return [];
  const stated = headers.lines(names.limit);
  const limits = countsIn(stated.length === 0 && limitName ? headers.lines(limitName) : stated);
  // Discord's is exact, and free of any difference between the clocks.
  const [resets, exactResets] = [headers.lines(names.reset), headers.lines(names['reset-after'])];
  return distinct(
    countsIn(remainders).map((remaining, n) => ({
      id: n === 0 ? id : `${id} ${n}`,
      unit,
      limit: limits[n],
      remaining,
      resetAfter: secondsToMs(numberIn(exactResets[n])) ?? resetIn(headers, resets[n] ?? resets[0]),
      window,
      refills,
      isDated: exactResets[n] === undefined && isDate(resets[n] ?? resets[0]),
    })),
  );
}

function parsed<T>(parse: (text: string) => T, text: string | undefined): T | undefined {
  try {
    return text === undefined ? undefined : parse(text);
  } catch {
    return undefined;
  }
}

function amount(value: unknown): number | undefined {
  return typeof value === 'number' && value >= 0 ? value : undefined;
}

/** Drops repeats of a limit, as from a gateway that passes a header on and adds the same header again. */
function distinct(drafts: Draft[]): Quota[] {
  const isSame = (a: Draft, b: Draft): boolean =>
    a.limit === b.limit && a.remaining === b.remaining && a.resetAfter === b.resetAfter;
  return drafts.filter(
    (draft): draft is Quota =>
      draft.remaining !== undefined && drafts.find((other) => isSame(other, draft)) === draft,
  );
}

/** The IETF's drafts. From the eighth on each limit has a name, and the twelfth calls `r` and `t` `a` and `w`. */
function standardLimits(headers: ResponseHeaders): Quota[] {
  const field = headers.get('ratelimit');
  const listOf = (text: string | undefined): ReturnType<typeof parseList> =>
    parsed(parseList, text)?.slice(0, MOST_LIMITS) ?? [];
  const policies = listOf(headers.get('ratelimit-policy'));
  const nameOf = (item: unknown): string => String(item).toLowerCase();
  const named = listOf(field).flatMap(([item, state]): Quota[] => {
    const policy = policies.find(([other]) => nameOf(other) === nameOf(item))?.[1];
    const remaining = amount(state.get('r') ?? state.get('a'));
    if (remaining === undefined) return [];
    const unit = String(policy?.get('qu') ?? REQUESTS);
    return [
      {
        id: `policy ${nameOf(item)}`,
        // The draft's own registry spells it so.
        unit: unit === 'request' ? REQUESTS : unit,
        limit: amount(policy?.get('q')),
        remaining,
        resetAfter: secondsToMs(amount(state.get('t') ?? state.get('w'))),
        window: secondsToMs(amount(policy?.get('w'))),
        isStated: true,
        name: nameOf(item).slice(0, LONGEST_NAME),
        namedBy: 'policy',
      },
    ];
  });
  if (named.length > 0) return tightestById(named);
  // In draft 7 the field is a dictionary, in which a second line would overwrite the first.
  const lines = field?.split(/(?<=reset=\d{1,15}) ?, ?(?=limit=)/, MOST_LIMITS) ?? [];
  const inField = distinct(
    lines.map((line, n) => {
      const members = parsed(parseDictionary, line);
      const [limit, remaining, reset] = ['limit', 'remaining', 'reset'].map((key) =>
        amount(members?.get(key)?.[0]),
      );
      const id = n === 0 ? REQUESTS : `${REQUESTS} ${n}`;
      return { id, unit: REQUESTS, limit, remaining, resetAfter: secondsToMs(reset) };
    }),
  );
  return (inField.length > 0 ? inField : limitsOf(headers, DRAFT_6)).map((quota) => {
    const policy = policies.find(([limit]) => limit === (quota.limit ?? limit));
    return {
      ...quota,
      limit: quota.limit ?? amount(policy?.[0]),
      window: secondsToMs(amount(policy?.[1].get('w'))),
      isStated: true,
    };
  });
}

/** Where a policy is named twice, the lower remainder counts. */
function tightestById(quotas: Quota[]): Quota[] {
  const byId = new Map<string, Quota>();
  for (const quota of quotas)
    if (quota.remaining < (byId.get(quota.id)?.remaining ?? Infinity)) byId.set(quota.id, quota);
  return [...byId.values()];
}

/** Nest and Kong add the name of each limit, as in `X-RateLimit-Remaining-Minute`. */
function namedFamilies({ names = [] }: ResponseHeaders): Family[] {
  const isNamed = (name: string): boolean =>
    name.startsWith('x-ratelimit-remaining-') &&
    !VENDORS.some((vendor) => vendor.names.remaining === name);
  return names
    .filter(isNamed)
    .slice(0, MOST_LIMITS)
    .map((name) =>
      family(name.replace('remaining', '*'), {
        unit: name.includes('tokens') ? 'tokens' : REQUESTS,
      }),
    );
}

function legacyLimits(headers: ResponseHeaders): Quota[] {
  const read = (one: Family): Quota[] => limitsOf(headers, one);
  const plain = LEGACY.map(read).find((limits) => limits.length > 0) ?? [];
  return [...plain, ...namedFamilies(headers).flatMap(read)];
}

function shopifyLimits(headers: ResponseHeaders): Quota[] {
  const [used, size] = (headers.lines('x-shopify-shop-api-call-limit')[0] ?? '')
    .split('/', 2)
    .map((part) => numberIn(part.trim()));
  if (used === undefined || !size) return [];
  const remaining = bounded(size - used);
  // On every plan, a full bucket drains in twenty seconds.
  const window = (20_000 * Math.min(used, size)) / size;
  const id = 'shopify';
  return [
    { id, unit: REQUESTS, limit: size, remaining, resetAfter: undefined, window, refills: true },
  ];
}

/** GitHub and Discord say which of several quotas the headers are about. */
function withResource(headers: ResponseHeaders, quotas: Quota[]): Quota[] {
  const namedBy = (['resource', 'bucket'] as const).find((one) =>
    headers.get(`x-ratelimit-${one}`),
  );
  if (namedBy === undefined) return quotas;
  const name = headers.get(`x-ratelimit-${namedBy}`)!.slice(0, LONGEST_NAME);
  return quotas.map((quota) => ({ ...quota, id: `${name} ${quota.id}`, name, namedBy }));
}

export function readQuotas(headers: ResponseHeaders): Quota[] {
  // A cache has kept this response for that many seconds, and its figures are as old.
  if (headers.lines('age').some((age) => numberIn(age))) return [];
  // A server that sends both means the same limits, and the standard's times are the finer.
  const standard = standardLimits(headers);
  const quotas = withResource(headers, standard.length > 0 ? standard : legacyLimits(headers));
  for (const vendor of VENDORS) quotas.push(...limitsOf(headers, vendor));
  return quotas.concat(shopifyLimits(headers));
}
