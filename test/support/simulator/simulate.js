// Runs `limitFetch` against one simulated server, on a fake clock.
import { onFakeClock, seeded, sleep } from './clock.js';
import { HEADERS, LIMITS } from './limits.js';

const EPOCH = 1_800_000_000_000;
const OUTAGE = { from: 40_000, until: 100_000 };
const ORIGIN = 'http://api.invalid';

function newLimits(
  { kind, rate, per, change = 1, routes = 1, weights = 1, isAligned, workMs },
  phase,
) {
  const make = LIMITS[kind === 'fixed window' && isAligned ? 'window by the clock' : kind];
  const isChanged = (time) => time > workMs / 3 && time < (2 * workMs) / 3;
  const limitAt = (time) =>
    Math.round((rate * weights * per * (isChanged(time) ? change : 1)) / 1000);
  // The first route has the whole limit. Each further one has half as much, and twice the window.
  return Array.from({ length: routes }, (_, n) =>
    n === 0 ? make(limitAt, per, phase) : make(limitAt, 2 * per, phase),
  );
}

/** Each item has the time at which it is asked for, its route and its cost. */
function newItems(scenario, random) {
  const {
    rate,
    places,
    latency,
    workMs,
    arrival,
    routes = 1,
    weights,
    poisoned = 0,
    idle = 0,
  } = scenario;
  const count = Math.round(
    places ? Math.min(3000, (places * workMs) / latency) : (rate * workMs) / 1000,
  );
  const timeOf = {
    // Half the rate for two minutes, and then all the rest at once.
    trickle: (n) => Math.min((n * 2000) / rate, 120_000),
    // Twenty seconds of work every 45 seconds.
    bursts: (n) => 45_000 * Math.floor(n / (20 * rate)),
  }[arrival];
  return Array.from({ length: count }, (_, n) => ({
    n,
    at: idle + (timeOf?.(n) ?? 0),
    route: n % routes,
    cost: weights ? Math.ceil(weights * (0.2 + 1.6 * random())) : 1,
    isPoisoned: random() < poisoned,
  }));
}

/** When the last item arrives, for a client that knows the server and sends each item as soon as it fits. */
function bestArrival(scenario, items, phase) {
  const { places, latency, outage } = scenario;
  if (places) return (Math.ceil(items.length / places) - 1) * latency;
  const limits = newLimits(scenario, phase);
  const times = limits.map(() => 0);
  for (const { at, route, cost } of items) {
    for (times[route] = Math.max(times[route], at); ;) {
      if (outage && times[route] >= OUTAGE.from)
        times[route] = Math.max(times[route], OUTAGE.until);
      const { fits, wait } = limits[route](times[route], cost);
      if (fits) break;
      times[route] += Math.min(Math.max(wait, 0.01), 1000);
    }
  }
  return Math.max(...times);
}

function newServer(scenario, items, phase, random) {
  const { headers, per, latency, places, strays = 0, outage, refusesSlowly } = scenario;
  const limits = places ? [] : newLimits(scenario, phase);
  const counts = { requests: 0, refused: 0, sentAt: [] };
  let running = 0;
  const oneWay = () => 5 + 10 * random();

  function judge({ route, cost, isPoisoned }) {
    const time = performance.now();
    if (outage && time >= OUTAGE.from && time < OUTAGE.until)
      return { status: outage, headers: {} };
    if (isPoisoned || random() < strays) return { status: 429, headers: {} };
    const state = places ? { fits: running < places, wait: 1000 } : limits[route](time, cost);
    const window = route === 0 ? per : 2 * per;
    return {
      status: state.fits ? 200 : 429,
      headers: HEADERS[headers](state, window, `quota${route}`),
    };
  }

  async function fetch(url) {
    if (!url.startsWith(ORIGIN)) return (await sleep(10_000), { status: 200, headers: {} });
    const item = items[url.split('/').at(-1)];
    counts.sentAt.push(performance.now());
    await sleep(oneWay());
    const response = judge(item);
    const isTaken = response.status === 200;
    // A URL that is always refused says nothing of how well the rate is followed.
    counts.requests += Number(!item.isPoisoned);
    counts.refused += Number(!item.isPoisoned && !isTaken);
    running += Number(isTaken);
    if (isTaken || refusesSlowly) await sleep((latency - 20) * (0.5 + random()));
    running -= Number(isTaken);
    if ('x-ratelimit-reset' in response.headers)
      response.headers.date = new Date(Date.now()).toUTCString();
    await sleep(oneWay());
    return response;
  }
  return { fetch, counts };
}

/** The most requests that were sent within any `per` milliseconds. */
function mostWithin(times, per) {
  let from = 0;
  return times.reduce((most, time, n) => {
    while (times[from] <= time - per) from++;
    return Math.max(most, n - from + 1);
  }, 0);
}

/**
 * Gives the share of the best speed, the share of requests that were refused, how many items were lost that the
 * server would have taken, and whether the user's own rate was exceeded.
 */
export function simulate(limitFetch, scenario) {
  const {
    name,
    seed,
    rate,
    per,
    latency,
    places,
    idle = 0,
    clients = 1,
    weights,
    userRate,
    routes = 1,
  } = scenario;
  const random = seeded(`${seed} ${name} traffic`);
  const [items, phase] = [newItems(scenario, random), random()];
  const { fetch, counts } = newServer(scenario, items, phase, random);
  // A concurrency that the user gives is enough for the server's rate.
  const enough = Math.max(
    16,
    Math.ceil(places ? 3 * places : (3 * rate * routes * latency) / 1000),
  );
  const limit = { limit: (rate * per) / 1000, per };
  const options = {
    fetch,
    concurrency: scenario.hasConcurrency || userRate ? enough : undefined,
    rate: userRate ? limit : undefined,
    maxWait: per > 300_000 ? Infinity : undefined,
    weight: weights && ((request) => items[request.url.split('/').at(-1)].cost),
  };
  const healthy = items.filter(({ isPoisoned }) => !isPoisoned);

  return onFakeClock(EPOCH + (scenario.isAligned ? phase * per : random() * 1000), async () => {
    const fetches = Array.from({ length: clients }, () => limitFetch(options));
    const get = ({ n, route }) => fetches[n % clients](`${ORIGIN}/route${'abcd'[route]}/${n}`);
    if (idle > 0) await get(healthy[0]);
    for (let n = 0; userRate && n < enough; n++) void fetches[0](`http://slow${n}.invalid/`);
    const outcomes = [];
    for (const item of items) {
      if (item.at > performance.now()) await sleep(item.at - performance.now());
      const outcome = get(item).then(
        ({ status }) => status === 200,
        () => false,
      );
      if (!item.isPoisoned) outcomes.push(outcome);
    }
    const lost = (await Promise.all(outcomes)).filter((isTaken) => !isTaken).length;
    // The last reply may be among the slowest, and slow origins hold every place at first.
    const best = bestArrival(scenario, healthy, phase) + latency + (userRate ? 10_000 : 0);
    return {
      speed: Math.min(1, (best - idle) / (performance.now() - idle)),
      refused: counts.refused / counts.requests,
      lost,
      exceedsUserRate: userRate === true && mostWithin(counts.sentAt, per) > limit.limit,
    };
  });
}

export const isGood = ({ speed, refused }) => speed >= 0.8 && refused <= 0.1;
