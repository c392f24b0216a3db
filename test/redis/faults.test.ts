// Processes contend and keep a history, while a seeded schedule harms them and their Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { propertyRuns, range } from '../support/async-tools.js';
import { start } from '../support/child.js';
import { libraries } from '../support/redis-clients.js';
import { hasRedis } from '../support/redis-server.js';
import { cluster, eventually, oneAddress, sentinel } from '../support/redis-topologies.js';
import { violationsIn } from './history.js';

const LIMITS = {
  key: '3560',
  capacity: 3,
  lease: 1500,
  rate: { limit: 5, per: 100 },
  budget: { limit: 20, per: 100, burst: 30, unit: 'tokens' },
};
const TOPOLOGIES = { single: oneAddress, sentinel, cluster };
const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

async function freeze({ child }, ms) {
  child.kill('SIGSTOP');
  await sleep(ms);
  child.kill('SIGCONT');
}

/** `victim` is the number of a contender. */
const FAULTS = {
  move: ({ servers }) => servers.move(),
  kill: ({ contenders, launch }, victim) => (
    contenders[victim].child.kill('SIGKILL'),
    launch(victim)
  ),
  freeze: ({ contenders }, victim) => freeze(contenders[victim], 1.2 * LIMITS.lease),
  'freeze Redis': ({ servers }) => freeze(servers.primaries()[0], LIMITS.lease / 3),
  'drop connections': ({ servers }) =>
    servers.primaries()[0].command('CLIENT', 'KILL', 'TYPE', 'normal'),
  'drop listeners': ({ servers }) =>
    servers.primaries()[0].command('CLIENT', 'KILL', 'TYPE', 'pubsub'),
};

/** Each round has every fault once and a second move, in a random order. */
function seededSchedule(victims) {
  const names = [...Object.keys(FAULTS), 'move'];
  const size = { minLength: names.length, maxLength: names.length };
  const round = fc.tuple(fc.shuffledSubarray(names, size), fc.array(fc.nat(victims - 1), size));
  return fc
    .sample(round, propertyRuns(1))
    .flatMap(([order, picks]) => order.map((name, n) => [name, picks[n]]));
}

async function historyOf(way, kinds, schedule, settleMs = 300) {
  const servers = await TOPOLOGIES[way]();
  onTestFinished(servers.stop);
  const [events, faults, contenders] = [[], [], []];
  async function launch(n) {
    const settings = { ...LIMITS, ...kinds[n], way, port: servers.port, weights: [1, 1 + (n % 3)] };
    const contender = (contenders[n] = start([
      'test/fixtures/contender.js',
      JSON.stringify(settings),
    ]));
    const read = async () => events.push(JSON.parse(await contender.nextLine()));
    await read();
    void (async () => {
      for (;;) await read();
    })().catch(() => {});
  }
  await Promise.all(kinds.map((_, n) => launch(n)));
  await sleep(500);
  const kindsOfWork = [
    'hold',
    'start',
    ...(kinds.every(({ release }) => release) ? [] : ['spend']),
  ];
  for (const [name, victim] of schedule) {
    await FAULTS[name]({ servers, contenders, launch }, victim);
    const endedAt = now();
    faults.push({ name, endedAt });
    const hasResumed = (type) => events.findLast((event) => event.type === type)?.from > endedAt;
    await eventually(() =>
      expect(kindsOfWork.every(hasResumed) || now() > endedAt + 3 * LIMITS.lease).toBe(true),
    );
    await sleep(settleMs);
  }
  expect(contenders.map(({ child }) => child.exitCode)).toEqual(kinds.map(() => null));
  return { events, faults };
}

describe.skipIf(!hasRedis)('under faults', () => {
  const everyLibrary = Object.keys(libraries).map((library) => ({ library }));

  test.each(Object.keys(TOPOLOGIES))(
    'the limits hold, tokens rise and work resumes: %s',
    async (way) => {
      const history = await historyOf(way, everyLibrary, seededSchedule(everyLibrary.length));
      expect(violationsIn(history, LIMITS)).toEqual([]);
      expect(history.events.filter(({ type }) => type === 'hold').length).toBeGreaterThan(30);
      // More calls than the budget could have let in without refunds.
      const spends = history.events.filter(({ type }) => type === 'spend');
      const { limit, per, burst } = LIMITS.budget;
      const inOneSecond = ({ from }) =>
        spends.filter((other) => other.from >= from && other.from < from + 1000).length;
      expect(8 * Math.max(...spends.map(inOneSecond))).toBeGreaterThan(
        burst + (1000 * limit) / per,
      );
    },
  );

  const firstRelease = { library: 'ioredis', release: 'first' };

  test('clients of both releases share one limit with these', async () => {
    const kinds = [
      firstRelease,
      { ...firstRelease, library: 'node-redis' },
      ...everyLibrary.slice(0, 2),
      { library: 'ioredis', release: 'second' },
    ];
    const schedule = [['kill', 0], ['drop connections'], ['kill', 2]];
    expect(violationsIn(await historyOf('single', kinds, schedule), LIMITS)).toEqual([]);
  });

  test('the checker finds too many holders when the first release fails over', async () => {
    const history = await historyOf(
      'single',
      range(4).map(() => firstRelease),
      [['move']],
      2000,
    );
    expect(violationsIn(history, LIMITS)).toContainEqual(expect.stringMatching(/^limit: /));
  });
});

test('the checker finds each other kind of violation', () => {
  const hold = (token, from) => ({ type: 'hold', weight: 1, token, askedAt: from, from, to: from });
  const events = [
    hold(2, 0),
    hold(1, 1),
    ...range(21).map((from) => ({ type: 'start', from })),
    ...[16, 16].map((used, from) => ({ type: 'spend', used, askedAt: from, from })),
    { type: 'error', message: 'no' },
  ];
  const found = violationsIn({ events, faults: [{ name: 'kill', endedAt: 50 }] }, LIMITS);
  expect(found.map((text) => text.split(':')[0])).toEqual([
    'error',
    'token',
    'rate',
    'budget',
    'liveness',
  ]);
});
