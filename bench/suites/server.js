import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { overload } from '../../test/support/overload.js';
import { hasRedis, startRedis } from '../../test/support/redis-server.js';
import { median } from '../timing.js';

const BUDGET = { limit: 40_000, per: 1000, burst: 20_000 };
const MOST_TOKENS = 1000;

/** An API that takes a call's most tokens from its bucket, and gives the unused ones back with the reply. */
async function startApi() {
  let [level, at] = [BUDGET.burst, 0];
  const add = (tokens) => {
    const time = performance.now();
    level = Math.min(BUDGET.burst, level + ((time - at) * BUDGET.limit) / BUDGET.per + tokens);
    at = time;
    return level;
  };
  const server = createServer(async ({ url }, response) => {
    if (url === '/health') return response.end();
    if (add(0) < MOST_TOKENS) return response.writeHead(429).end('{"tokens":0}');
    const tokens = Number(url.slice(1));
    add(-MOST_TOKENS);
    await sleep(40 + tokens / 5);
    add(MOST_TOKENS - tokens);
    response.end(JSON.stringify({ tokens }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** Each of three processes makes 300 calls, which use 50 to 550 of their 1,000 tokens. */
async function sharedBudget() {
  const [redis, address] = [await startRedis(), await startApi()];
  const shares = [0, 1, 2].map((p) =>
    Array.from({ length: 300 }, (_, n) => 50 + ((193 * (3 * n + p)) % 501)),
  );
  const script = new URL('../workers/token-spender.js', import.meta.url);
  const settings = { redisPort: redis.port, address, budget: BUDGET, most: MOST_TOKENS };
  const children = shares.map((costs) => fork(script, [JSON.stringify({ ...settings, costs })]));
  const reports = () =>
    Promise.all(children.map(async (child) => (await once(child, 'message'))[0]));
  const sum = (list) => list.reduce((a, b) => a + b);
  try {
    await reports();
    const from = performance.now();
    for (const child of children) child.send('go');
    const refused = sum(await reports());
    // No client can be done before the bucket has given out the true cost of all calls.
    const best = ((sum(shares.flat()) - BUDGET.burst) * BUDGET.per) / BUDGET.limit;
    return { refused, times: (performance.now() - from) / best };
  } finally {
    for (const child of children) child.kill();
    await redis.stop();
  }
}

const row = (name, unit, target, measure) => ({
  name,
  unit,
  contenders: { waitwise: measure },
  targets: [target],
});
const underLoad = (figureOf) => async () => figureOf(await overload(4000));
const times = (outcomes, isWanted) =>
  outcomes
    .filter(isWanted)
    .map(({ ms }) => ms)
    .toSorted((a, b) => a - b);
const quiet = (outcomes) => median(times(outcomes, ({ tenant }) => tenant === 'quiet'));

export default [
  row(
    'a flooded server, time to a 503, 99th percentile',
    'ms',
    { atMost: 25 },
    underLoad(({ flooded }) => {
      const refusals = times(flooded, ({ status }) => status === 503);
      return refusals[Math.floor(0.99 * refusals.length)];
    }),
  ),
  row(
    "a flooded server, another tenant's time against its usual",
    'times',
    { atMost: 1.1 },
    underLoad(({ calm, flooded }) => quiet(flooded) / quiet(calm)),
  ),
  row(
    'a flooded server, growth of its heap',
    'kB',
    { atMost: 500 },
    underLoad(({ before, after }) => Math.max(0, after.heap - before.heap) / 1000),
  ),
  ...(hasRedis
    ? [
        row(
          'three processes on one budget of tokens, time against the best possible',
          'times',
          { atMost: 1 / 0.85 },
          async () => (await sharedBudget()).times,
        ),
        row(
          'three processes on one budget of tokens, refused of 900',
          'calls',
          { atMost: 0 },
          async () => (await sharedBudget()).refused,
        ),
      ]
    : []),
];
