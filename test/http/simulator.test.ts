// A quick part of the simulator. `npm run bench:simulator` runs all of it.
import { expect, test } from 'vitest';
import { limitFetch } from 'waitwise/http';
import { scenariosFor } from '../support/simulator/scenarios.js';
import { isGood, simulate } from '../support/simulator/simulate.js';

const all = scenariosFor('test');
const plain = { ...all[0], latency: 40, refusesSlowly: false, hasConcurrency: true };

test('a seed gives the same result each time', async () => {
  const noisy = { ...plain, strays: 0.03 };
  expect(await simulate(limitFetch, noisy)).toEqual(await simulate(limitFetch, noisy));
});

test('it finds fault with a client that ignores refusals, or the rate that it was given', async () => {
  const careless = ({ fetch }) => fetch;
  const { refused, lost, exceedsUserRate } = await simulate(careless, { ...plain, userRate: true });
  expect([refused > 0.9, lost > 300, exceedsUserRate]).toEqual([true, true, true]);
});

test('of every seventh scenario, most are good, and none loses an item or exceeds a given rate', async () => {
  const results = [];
  for (const scenario of all.filter((_, n) => n % 7 === 0))
    results.push({ ...scenario, ...(await simulate(limitFetch, scenario)) });
  expect(new Set(results.map(({ family }) => family))).toEqual(
    new Set(all.map(({ family }) => family)),
  );
  expect(results.filter((one) => one.lost > 0 || one.exceedsUserRate || one.speed < 0.6)).toEqual(
    [],
  );
  expect(results.filter(isGood).length / results.length).toBeGreaterThanOrEqual(0.85);
}, 60_000);

test('an outage loses no item while slow successes are still coming', async () => {
  const scenario = scenariosFor('north').find(({ name }) =>
    name.endsWith('sliding log, Retry-After, outage 503'),
  );
  expect(await simulate(limitFetch, scenario)).toMatchObject({ lost: 0 });
});

test.each(['fixed window', 'sliding log', 'token bucket'])(
  'a %s of one second with legacy headers is not slowed by their rounding',
  async (kind) => {
    const scenario = {
      ...plain,
      kind,
      headers: 'legacy headers',
      rate: 10,
      per: 1000,
      isAligned: false,
    };
    const { speed, refused } = await simulate(limitFetch, scenario);
    expect(speed).toBeGreaterThan(0.8);
    expect(refused).toBeLessThan(0.03);
  },
);

test.each([
  [0.05, 0.75],
  [0.1, 0.5],
])('a share of %d of stray refusals leaves %d of the speed', async (strays, leastSpeed) => {
  for (const seed of ['a', 'b', 'c']) {
    const scenario = { ...plain, seed, kind: 'token bucket', rate: 10, workMs: 90_000, strays };
    expect((await simulate(limitFetch, scenario)).speed).toBeGreaterThan(leastSpeed);
  }
});
