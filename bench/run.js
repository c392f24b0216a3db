// npm run bench -- [--only <pattern>] [--rounds <n>] [--als] [--node <path>] [--save]
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { figureText, resultText, targetText } from './format.js';
import { median } from './timing.js';

const SUITES = [
  'plugins',
  'limiters',
  'tasks',
  'runner',
  'dual',
  'growth',
  'debug',
  'hangs',
  'redis',
  'server',
  'package',
  'release',
];
const NEEDS = { redis: 'redis-server', hangs: "git's history", release: "git's history" };
const { values: options } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    rounds: { type: 'string' },
    als: { type: 'boolean', default: false },
    node: { type: 'string', default: process.execPath },
    save: { type: 'boolean', default: false },
  },
});
if (options.save && options.only)
  throw new Error('Only a whole run can be saved, so --save does not go with --only.');
const canPin = spawnSync('taskset', ['-c', '0', 'true']).status === 0;

function measure(suite, index, contender, { flags = [], pinned, entry = 'measure.js' }) {
  const script = fileURLToPath(new URL(entry, import.meta.url));
  const node = [
    options.node,
    '--expose-gc',
    ...flags,
    script,
    suite,
    index,
    contender,
    options.als ? 'als' : '',
  ];
  const [command, ...args] = pinned ? ['taskset', '-c', '0', ...node] : node;
  return Number(
    execFileSync(command, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }),
  );
}

/** Contenders take turns, and the first changes each round, so that drift hits them alike. */
function medians(suite, index, testCase) {
  const names = Object.keys(testCase.contenders);
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  const spin = 'for (const end = Date.now() + 600000; Date.now() < end; );';
  const hogs = Array.from({ length: testCase.busy ? availableParallelism() : 0 }, () =>
    spawn(process.execPath, ['-e', spin]),
  );
  try {
    for (let round = 0; round < Number(options.rounds ?? testCase.rounds ?? 3); round++) {
      for (const turn of names.keys()) {
        const name = names[(turn + round) % names.length];
        samples[name].push(measure(suite, index, name, testCase));
      }
    }
  } finally {
    for (const hog of hogs) hog.kill();
  }
  return Object.fromEntries(names.map((name) => [name, median(samples[name])]));
}

function judge(target, figures) {
  const ours = figures.waitwise;
  if (target.against === undefined) return { ours, isMet: !(ours > target.atMost) };
  const peer = target.against.reduce((best, name) => (figures[name] < figures[best] ? name : best));
  const ratio = figures[peer] / ours;
  return { ours, peer, theirs: figures[peer], ratio, isMet: !(ratio < target.speed) };
}

const rows = [];
for (const suite of SUITES) {
  const cases = (await import(`./suites/${suite}.js`)).default;
  if (cases.length === 0) console.log(`${suite}: skipped, as it needs ${NEEDS[suite]}`);
  for (const [index, testCase] of cases.entries()) {
    const { name, unit = 'ns', targets, pinned } = testCase;
    if (!new RegExp(options.only, 'i').test(`${suite} ${name}`)) continue;
    if (pinned && !canPin) {
      console.log(`${name}: skipped, as taskset is not installed`);
      continue;
    }
    const figures = medians(suite, index, testCase);
    console.log(
      `${name}: ${Object.entries(figures)
        .map(([who, figure]) => `${who} ${figureText(figure, unit)}`)
        .join(', ')}`,
    );
    for (const target of targets) {
      const row = { suite, name, unit, target, ...judge(target, figures) };
      rows.push(row);
      console.log(
        `  ${row.isMet ? 'ok  ' : 'MISS'} ${resultText(row)}${row.peer ? ` against ${row.peer}` : ''} (target: ${targetText(row)})`,
      );
    }
  }
}

if (options.save) {
  const node = execFileSync(options.node, ['--version'], { encoding: 'utf8' }).trim();
  const folder = new URL('../.cache/bench/', import.meta.url);
  const file = new URL(`${node}${options.als ? '-als' : ''}.json`, folder);
  const machine = `${availableParallelism()} cores of ${cpus()[0].model}`;
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, JSON.stringify({ node, als: options.als, machine, rows }));
}
const judged = rows.filter((row) => targetText(row) !== 'none');
console.log(`\n${judged.filter((row) => row.isMet).length} of ${judged.length} targets met`);
