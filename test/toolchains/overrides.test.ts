// The entries of docs/migrating.md, added to a project that has real dependents of p-limit installed already.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { logRecords, output, root, run } from '../support/child.js';
import { createConsumer } from '../support/consumer.js';
import { MANAGERS } from './managers.js';
import { tool } from './project.js';

const [, section] = /### p-limit in your dependencies(.*?)\n## /s.exec(
  readFileSync(join(root, 'docs/migrating.md'), 'utf8'),
);
const [short, long, yaml] = [...section.matchAll(/```\w+\n(.*?)```/gs)].map(([, text]) => text);

// find-up brings p-locate 5, which npm then has to nest.
const SMALL = { 'p-locate': '4', 'find-up': '5', 'p-locate-7': 'npm:p-locate@7' };
const TOOLS = { jest: '29', eslint: '9' };

/** Returns the project with the entry added, after a fresh install from its lock file. */
async function overridden(manager, packages, entry, files = {}) {
  const consumer = createConsumer();
  onTestFinished(consumer.remove);
  const there = { cwd: consumer.folder };
  const dependencies = { ...packages, waitwise: `file:${consumer.pack()}` };
  const manifestWith = (more) =>
    JSON.stringify({
      type: 'module',
      ...more,
      dependencies: { ...dependencies, ...more.dependencies },
    });
  const step = async (name) => {
    for (const command of MANAGERS[manager][name]) await output(command, there);
  };
  consumer.write({ 'package.json': manifestWith({}) });
  await step('install');
  consumer.write({ 'package.json': manifestWith(entry), ...files });
  const remove = (name) => rmSync(join(consumer.folder, name), { recursive: true });
  async function update() {
    await step('update');
    expect(await output(['dependents/find.js'], there)).toBe('2 4 true');
    remove('node_modules');
    await step('fresh');
  }
  await update();
  return { ...consumer, there, remove, update };
}

async function dependentsWork(there) {
  expect(await output(['dependents/find.js'], there)).toBe('2 4 true');
  const env = { WAITWISE_DEBUG: '1' };
  const { stderr } = await run(['dependents/find.js', 'stall'], { ...there, env });
  const stuck = logRecords(stderr).filter(
    ({ kind, event }) => kind === 'pLimit' && event === 'abandoned',
  );
  // Each p-locate makes two limits. npm installs an alias under the alias's name.
  expect(stuck.map(({ name }) => name.replace(/-\d$/, ''))).toEqual(Array(6).fill('p-locate'));
}

async function toolsWork({ write, there }) {
  await dependentsWork(there);
  write({
    'sum.test.cjs': `test.concurrent('adds', async () => expect(1 + 1).toBe(2))`,
    'eslint.config.js': `export default [{ rules: { 'no-debugger': 'error' } }]`,
    'bad.js': 'debugger',
    'trace.cjs': `const recording = require('waitwise/debug').recordTrace();
      process.on('exit', () => console.log(JSON.stringify(recording.stop())))`,
  });
  const jest = await run(['node_modules/jest/bin/jest.js', 'sum.test', '--testRegex=cjs$'], there);
  const eslint = await run(
    ['-r', './trace.cjs', 'node_modules/eslint/bin/eslint.js', 'bad.js'],
    there,
  );
  expect(jest.stderr).toContain('1 passed');
  expect(eslint.stdout).toMatch(/no-debugger.*pLimit \\"p-locate\\"/s);
}

test('with npm, one override serves every dependent', async () => {
  await toolsWork(await overridden('npm 11', { ...SMALL, ...TOOLS }, JSON.parse(short)));
});

test('with pnpm, one override serves every dependent', async () => {
  await toolsWork(
    await overridden('pnpm', { ...SMALL, ...TOOLS }, {}, { 'pnpm-workspace.yaml': yaml }),
  );
});

test('the longer form works with npm 10, and has the types of each p-limit', async () => {
  const { there, remove, update } = await overridden('npm 10', SMALL, JSON.parse(long));
  // npm has kept the nested p-limit 7 of the old lock file. This is the manual's remedy.
  ['node_modules', 'package-lock.json'].forEach(remove);
  await update();
  await dependentsWork(there);
  const imports = `import pLimit, { limitFunction } from 'p-limit'; console.log(await pLimit(1)(limitFunction(async () => 7, { concurrency: 1 })))`;
  expect(await output(['--input-type=module', '-e', imports], there)).toBe('7');
  const flags = ['--noEmit', '--strict', '--target', 'es2022', '--typeRoots', 'none'];
  const tsc = (...args) => output([tool('typescript/bin/tsc'), ...flags, ...args], there);
  expect(await tsc('--module', 'nodenext', 'dependents/types.cts', 'dependents/types.mts')).toBe(
    '',
  );
  expect(await tsc('--module', 'commonjs', 'dependents/types.cts')).toBe('');
});
