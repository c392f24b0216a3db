// The servers and the traffic that the simulator crosses. A seed draws what is not crossed.
import { seeded } from './clock.js';

const KINDS = ['fixed window', 'sliding log', 'token bucket'];
const BASIC_HEADERS = ['no headers', 'Retry-After', 'IETF fields'];
const LATENCIES = [40, 300, 1500, 6000];
const RATES = [2, 10].flatMap((rate) => [1000, 10_000].map((per) => ({ rate, per })));

/** Every combination of one value for each key. */
function cross(choices) {
  return Object.entries(choices).reduce(
    (all, [key, values]) =>
      all.flatMap((one) =>
        values.map((value) => ({ ...one, ...(key === 'size' ? value : { [key]: value }) })),
      ),
    [{}],
  );
}

const servers = (more) => cross({ kind: KINDS, headers: BASIC_HEADERS, ...more });

/** Each has three minutes of work, unless it says otherwise. */
const FAMILIES = {
  'a plain batch': servers({ size: RATES, latency: LATENCIES }),
  'one call, five idle minutes, a batch': servers({ size: RATES, idle: [300_000] }),
  '3% of refusals for other reasons': servers({ size: RATES, strays: [0.03] }),
  'one URL in a hundred always refused': servers({ size: RATES, poisoned: [0.01] }),
  'legacy headers': servers({ size: RATES, headers: ['legacy headers'] }),
  'a limit on concurrent requests': cross({
    places: [2, 5, 20],
    latency: [300, 1500],
    headers: BASIC_HEADERS.slice(0, 2),
  }),
  'a quota for each route': servers({
    headers: ['IETF fields', 'X-RateLimit-Resource'],
    routes: [2, 4],
  }),
  'a limit that changes': servers({ change: [0.5, 2] }),
  'an outage of a minute': servers({ outage: [429, 503] }),
  'trickles and bursts of work': servers({ arrival: ['trickle', 'bursts'] }),
  weights: [
    ...servers({ weights: [100], headers: BASIC_HEADERS.slice(0, 2), per: [10_000] }),
    ...cross({
      kind: ['token bucket'],
      headers: ['tokens as from OpenAI'],
      weights: [100],
      per: [10_000, 60_000],
      latency: [300, 6000],
    }),
  ],
  'an hour-long window': servers({
    headers: [...BASIC_HEADERS, 'legacy headers'],
    per: [3_600_000],
    rate: [0.1],
    workMs: [3 * 3_600_000],
  }),
  'two to five clients': servers({ clients: [2, 3, 5] }),
  "a rate of the user's, beside slow origins": servers({
    headers: ['no headers'],
    userRate: [true],
    latency: [40, 300],
  }),
};

export function scenariosFor(seed) {
  return Object.entries(FAMILIES).flatMap(([family, all]) =>
    all.map((given) => {
      const name = `${family}: ${Object.entries(given)
        .map(([key, value]) => (typeof value === 'string' ? value : `${key} ${value}`))
        .join(', ')}`;
      const random = seeded(`${seed} ${name}`);
      const draw = (values) => values[Math.floor(random() * values.length)];
      const drawn = {
        ...draw(RATES),
        latency: draw(LATENCIES),
        // Most servers refuse before they do any work. Behind a slow proxy, a refusal takes as long as an answer.
        refusesSlowly: given.places === undefined && draw([false, false, true]),
        hasConcurrency: draw([false, true]),
        isAligned: draw([false, true]),
      };
      return { family, name, seed, workMs: 180_000, ...drawn, ...given };
    }),
  );
}
