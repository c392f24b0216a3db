// npm run bench:simulator -- [--only <pattern>] [--seeds <a,b>] [--list] [--save]
// `limitFetch` against simulated servers, on a fake clock. `--list` names each scenario that is not good.
import { parseArgs } from 'node:util';
import { limitFetch } from 'waitwise/http';
import { scenariosFor } from '../test/support/simulator/scenarios.js';
import { isGood, simulate } from '../test/support/simulator/simulate.js';
import { fillPage, markdownTable, percent } from './page.js';

/** Tune on other seeds than these. */
const PUBLISHED_SEEDS = 'amber,birch,cedar';
const TARGET = { good: 0.9, worst: 0.6 };

const { values: options } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    seeds: { type: 'string', default: PUBLISHED_SEEDS },
    list: { type: 'boolean', default: false },
    save: { type: 'boolean', default: false },
  },
});

function summarize(results) {
  const sum = (of) => results.reduce((total, result) => total + Number(of(result)), 0);
  return {
    count: results.length,
    good: sum(isGood) / results.length,
    speed: sum(({ speed }) => speed) / results.length,
    worst: Math.min(...results.map(({ speed }) => speed)),
    refused: sum(({ refused }) => refused) / results.length,
    lost: sum(({ lost }) => lost),
    exceeded: sum(({ exceedsUserRate }) => exceedsUserRate),
  };
}

function rowOf(name, results) {
  const { count, good, speed, worst, refused, lost } = summarize(results);
  const shares = [good, speed, worst].map((share) => percent(share, 0));
  return [name, count, ...shares, percent(refused, 1), lost];
}

const families = new Map();
for (const scenario of options.seeds.split(',').flatMap(scenariosFor)) {
  if (!new RegExp(options.only, 'i').test(scenario.name)) continue;
  const result = await simulate(limitFetch, scenario);
  families.set(scenario.family, [...(families.get(scenario.family) ?? []), result]);
  if (options.list && !isGood(result))
    console.log(percent(result.speed, 0), percent(result.refused, 1), JSON.stringify(scenario));
}

const all = [...families.values()].flat();
const table = markdownTable(
  ['Scenarios', 'Count', 'Good', 'Mean speed', 'Worst speed', 'Refused', 'Lost'],
  [...families, ['**all**', all]].map(([name, results]) => rowOf(name, results)),
);
console.log(table);
const { good, worst, lost, exceeded } = summarize(all);
for (const [isMet, text] of [
  [good >= TARGET.good, `${percent(good, 1)} are good, of at least ${percent(TARGET.good, 0)}`],
  [
    worst >= TARGET.worst,
    `the worst speed is ${percent(worst, 0)}, of at least ${percent(TARGET.worst, 0)}`,
  ],
  [lost === 0, `${lost} items were lost`],
  [exceeded === 0, `${exceeded} scenarios exceeded the user's rate`],
])
  console.log(isMet ? 'ok  ' : 'MISS', text);
if (options.save) await fillPage('simulator', table);
