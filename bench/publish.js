// Writes the saved runs into docs/performance.md and its chart. The newest Node is the headline.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { chart } from './chart.js';
import { figureText, resultText } from './format.js';
import { fillPage, markdownTable, page } from './page.js';

/** The figures that decide a user's choice, each as the name of a case and perhaps one of its peers. */
const HEADLINES = [
  ['semaphore.wrap, 100 callers', 'p-limit'],
  ['semaphore.wrap, 100 callers', '@henrygd/queue'],
  ['ProcessingQueue.add, 100 callers'],
  ['map, 100,000 items, 10 at once'],
  ['sync call, a small object'],
  ['import and a first prettier call'],
  ['ESLint with a rule that calls prettier, 100 files'],
  ['Redis, 40 callers in 4 processes on 5 permits, 2 ms of work', 'redis-semaphore'],
  ['Redis, the longest wait under that load'],
  ['CPU of a Fastify route with three PostgreSQL queries, debugging on with everything'],
  ['waitwise inspect on 100,000 suspended calls'],
];
const headlineOf = ({ name, target }) =>
  HEADLINES.findIndex(([work, peer]) => work === name && (!peer || target.against.includes(peer)));

/** Which rows go into which part of the page. The first that fits takes a row. */
const PARTS = {
  headlines: (row) => headlineOf(row) >= 0,
  start: ({ suite, name }) => suite === 'plugins' || name.startsWith('import'),
  release: ({ suite }) => suite === 'release',
  debugging: ({ suite }) => suite === 'debug',
  hangs: ({ suite }) => suite === 'hangs',
  sync: ({ suite }) => suite === 'runner' || suite === 'dual',
  redis: ({ suite }) => suite === 'redis',
  server: ({ suite }) => suite === 'server',
  overhead: ({ peer }) => peer !== undefined,
  scale: () => true,
};

const folder = new URL('../.cache/bench/', import.meta.url);
const runs = readdirSync(folder)
  .map((file) => JSON.parse(readFileSync(new URL(file, folder), 'utf8')))
  .toSorted((a, b) => parseInt(b.node.slice(1)) - parseInt(a.node.slice(1)) || a.als - b.als);
const [main] = runs;

const titleOf = ({ node, als }) => `Node ${node.slice(1)}${als ? ' with ALS' : ''}`;
const keyOf = ({ name, target }) => JSON.stringify([name, target.against]);

function cell(row, { rows }) {
  const same = rows.find((other) => keyOf(other) === keyOf(row));
  if (same?.peer === undefined) return same === undefined ? '' : resultText(same);
  const other = same.peer === row.peer ? '' : ` ${same.peer}`;
  return `${figureText(same.ours, same.unit)}, ${resultText(same)}${other}`;
}

const partOf = (row) => Object.keys(PARTS).find((part) => PARTS[part](row));
for (const part of Object.keys(PARTS)) {
  const rows = main.rows
    .filter((row) => partOf(row) === part)
    .toSorted((a, b) => headlineOf(a) - headlineOf(b));
  const hasPeers = rows.some(({ peer }) => peer !== undefined);
  const withPeer = (work, peer) => (hasPeers ? [work, peer ?? ''] : [work]);
  await fillPage(
    part,
    markdownTable(
      [...withPeer('Work', 'Peer'), ...runs.map(titleOf)],
      rows.map((row) => [...withPeer(row.name, row.peer), ...runs.map((run) => cell(row, run))]),
    ),
  );
}
await fillPage('machine', `The figures were measured on ${main.machine}.`);

const ratios = main.rows.filter(({ peer }) => peer !== undefined);
writeFileSync(new URL('performance.svg', page), chart(ratios, titleOf(main)));
