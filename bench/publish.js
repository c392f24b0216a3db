// Writes the saved runs into docs/performance.md and its chart. The oldest Node is the headline.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { chart } from './chart.js';
import { figureText, resultText, targetText } from './format.js';
import { fillPage, markdownTable, page } from './page.js';

const folder = new URL('../.cache/bench/', import.meta.url);
const runs = readdirSync(folder)
  .map((file) => JSON.parse(readFileSync(new URL(file, folder), 'utf8')))
  .toSorted((a, b) => parseInt(a.node.slice(1)) - parseInt(b.node.slice(1)) || a.als - b.als);
const [main] = runs;

const titleOf = ({ node, als }) => `Node ${node.slice(1)}${als ? ' with ALS' : ''}`;
const keyOf = ({ name, target }) => JSON.stringify([name, target.against]);

function results(row) {
  return runs.map(({ rows }) => {
    const same = rows.find((other) => keyOf(other) === keyOf(row));
    if (same === undefined) return '';
    const text = resultText(same) + (same.peer === row.peer ? '' : ` (${same.peer})`);
    return same.isMet ? text : `**${text} ✗**`;
  });
}

function table(rows, heads, cellsOf) {
  return markdownTable(
    [...heads, 'Target', ...runs.map(titleOf)],
    rows.map((row) => [...cellsOf(row), targetText(row), ...results(row)]),
  );
}

const ratios = main.rows.filter(({ peer }) => peer !== undefined);
const figures = [
  `Measured on ${main.machine}. Times are from ${titleOf(main)}.`,
  table(ratios, ['Work', 'waitwise', 'Peer'], ({ name, ours, theirs, peer, unit }) => [
    name,
    figureText(ours, unit),
    `${peer}, ${figureText(theirs, unit)}`,
  ]),
  table(
    main.rows.filter(({ peer }) => peer === undefined),
    ['Work'],
    ({ name }) => [name],
  ),
].join('\n\n');

await fillPage('figures', figures);
writeFileSync(new URL('performance.svg', page), chart(ratios, titleOf(main)));
