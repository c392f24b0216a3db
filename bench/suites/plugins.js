// What the user of a plugin waits for: a process that starts, and calls prettier from sync code.
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from '../timing.js';

const worker = (name) => new URL(`../workers/${name}.js`, import.meta.url);

const formatters = {
  async waitwise(warmsUp) {
    const { dual } = await import('waitwise/dual');
    if (warmsUp) void dual.warmUp();
    return dual.module('prettier', import.meta).format.sync;
  },
  synckit: async () =>
    (await import('synckit')).createSyncFn(fileURLToPath(worker('format-synckit'))),
  'make-synchronized': async () =>
    (await import('make-synchronized')).makeDefaultExportSynchronized(worker('format')),
};

const timed = (work) =>
  Object.fromEntries(
    Object.entries(formatters).map(([name, load]) => [
      name,
      async () => {
        const start = performance.now();
        await work(load);
        return performance.now() - start;
      },
    ]),
  );

async function lint(load) {
  const [{ ESLint }, format] = [await import('eslint'), await load(true)];
  const create = (context) => ({
    Program(node) {
      const { text } = context.sourceCode;
      if (format(text, { parser: 'babel' }) !== text)
        context.report({ node, message: 'Format it' });
    },
  });
  const overrideConfig = {
    plugins: { own: { rules: { format: { create } } } },
    rules: { 'own/format': 2 },
  };
  const eslint = new ESLint({ overrideConfigFile: true, overrideConfig, allowInlineConfig: false });
  // The sources are ESLint's own rules, which stay the same from one of our commits to the next.
  const folder = new URL('lib/rules/', import.meta.resolve('eslint/package.json'));
  const names = readdirSync(folder).filter((name) => name.endsWith('.js'));
  let reported = 0;
  for (const name of names.toSorted().slice(0, 100)) {
    const [{ messages }] = await eslint.lintText(readFileSync(new URL(name, folder), 'utf8'));
    reported += messages.filter(({ ruleId }) => ruleId === 'own/format').length;
  }
  expect(reported === 100, 'a report on each file');
}

export default [
  ...Object.entries({
    '': undefined,
    ', from a script with an export': 'workers/entry-with-export.js',
  }).map(([from, entry]) => ({
    name: `import and a first prettier call${from}`,
    unit: 'ms',
    rounds: 21,
    entry,
    contenders: timed(async (load) =>
      expect((await load())('a  =  1', { parser: 'babel' }) === 'a = 1;\n', 'formatted code'),
    ),
    targets: [
      { against: ['synckit'], speed: 1.2 },
      { against: ['make-synchronized'], speed: 0.95 },
    ],
  })),
  {
    name: 'ESLint with a rule that calls prettier, 100 files',
    unit: 'ms',
    rounds: 7,
    contenders: timed(lint),
    targets: [{ against: ['synckit', 'make-synchronized'], speed: 0.95 }],
  },
];
