// npm run bench:quota -- [--only <pattern>] [--library <pattern>] [--save]
// How much of a real server's quota each client uses, and how often it is refused.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { startExpress, startNginx } from '../test/support/limited-servers.js';
import { fillPage, markdownTable, percent } from './page.js';

const LIBRARIES = ['waitwise', 'p-limit and ky', 'Bottleneck'];
const PHASE_MS = 4000;

const { values: options } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    library: { type: 'string', default: '' },
    save: { type: 'boolean', default: false },
  },
});

const express = (headers) => ({ start: (limit) => startExpress(headers, limit), isWindow: true });
/** It allows a fifth of a second's worth at once, and at least five. */
const nginx = (limit, more) => {
  const burst = Math.max(5, limit / 5);
  return { start: () => startNginx(limit, { burst, ...more }), burst: more?.burst ?? burst };
};
const exact = { refused: 0, speed: 0.9 };
const settled = { refused: 0.03, speed: 0.85, isSettled: true };
const changing = { refused: 0.05, speed: 0.75 };

/** `limits` follow each other every `PHASE_MS`. */
const SCENARIOS = [
  ...[6, 7, 8].map((draft) => ({
    name: `express-rate-limit, draft ${draft}`,
    ...express(`draft-${draft}`),
    limits: [100],
    items: 800,
    target: exact,
  })),
  {
    name: 'express-rate-limit, legacy headers',
    ...express('legacy'),
    limits: [100],
    items: 600,
    target: { refused: 0.03, speed: 0.75 },
  },
  ...[
    [5, 200],
    [100, 1500],
    [1000, 10_000],
  ].map(([limit, items]) => ({
    name: `nginx, ${limit.toLocaleString('en')} a second`,
    ...nginx(limit),
    limits: [limit],
    items,
    target: settled,
  })),
  {
    name: 'nginx, 100 a second, no burst',
    ...nginx(100, { burst: 0 }),
    limits: [100],
    items: 1000,
    target: { refused: 0.05, speed: 0.8 },
  },
  {
    name: 'nginx, 100 a second, status 503',
    ...nginx(100, { status: 503 }),
    limits: [100],
    items: 1000,
  },
  ...Object.entries({ 'express-rate-limit': express('draft-8'), nginx: nginx(100) }).flatMap(
    ([name, server]) => [
      {
        name: `${name}, halves and doubles`,
        ...server,
        limits: [100, 50, 100],
        items: 1200,
        target: changing,
      },
      {
        name: `${name}, two clients`,
        ...server,
        limits: [100],
        items: 1000,
        clients: 2,
        target: changing,
      },
    ],
  ),
];

/** When the last item could start at the earliest. */
function bestMs({ limits, items, isWindow, burst }) {
  const step = isWindow ? 1000 : 1;
  let [time, left] = [0, isWindow ? items : items - burst - 1];
  for (; ; time += step) {
    left -= (limits[Math.min(Math.floor(time / PHASE_MS), limits.length - 1)] * step) / 1000;
    if (left <= 0) return time;
  }
}

async function measure(scenario, library) {
  const { limits, items, clients = 1, target } = scenario;
  const server = await scenario.start(limits[0]);
  const args = [library, server.url, items / clients, limits[0] / clients];
  const children = Array.from({ length: clients }, () =>
    fork(new URL('workers/quota-client.js', import.meta.url), args),
  );
  const answers = () =>
    Promise.all(children.map(async (child) => (await once(child, 'message'))[0]));
  const tell = (message) => children.forEach((child) => child.send(message));
  await answers();
  const timers = limits
    .slice(1)
    .map((limit, n) =>
      setTimeout(() => (server.setLimit(limit), tell(limit / clients)), (n + 1) * PHASE_MS),
    );
  const begin = performance.now();
  tell('go');
  const reports = await answers();
  const speed = bestMs(scenario) / (performance.now() - begin);
  timers.forEach(clearTimeout);
  children.forEach((child) => child.disconnect());
  await server.stop();
  const requests = reports.flatMap(({ refusals }) =>
    refusals.slice(target?.isSettled ? refusals.length / 4 : 0),
  );
  return {
    lost: reports.reduce((sum, { lost }) => sum + lost, 0),
    refused: requests.filter(Boolean).length / requests.length,
    speed,
  };
}

const rows = [];
for (const scenario of SCENARIOS.filter(({ name }) => new RegExp(options.only, 'i').test(name))) {
  const row = [scenario.name];
  for (const library of LIBRARIES.filter((name) => new RegExp(options.library, 'i').test(name))) {
    const { lost, refused, speed } = await measure(scenario, library);
    const target = library === 'waitwise' ? scenario.target : undefined;
    const verdict =
      target === undefined
        ? '    '
        : lost === 0 && refused <= target.refused && speed >= target.speed
          ? 'ok  '
          : 'MISS';
    row.push(`${percent(speed, 0)}, ${percent(refused, 1)}, ${lost}`);
    console.log(
      `${verdict} ${scenario.name}, ${library}: ${percent(speed, 0)} of the best speed, ${percent(refused, 1)} refused, ${lost} lost`,
    );
  }
  rows.push(row);
}
if (options.save)
  await fillPage('quota', markdownTable(['Server', '`limitFetch`', ...LIBRARIES.slice(1)], rows));
