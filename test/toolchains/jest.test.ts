import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { root } from '../support/child.js';
import { tool, useProject } from './project.js';

const NAMES = '{ dual, map, ProcessingQueue, Semaphore, SharedMutex, TimeoutError }';
const LIB = `const factor = 2; const double = dual(async (n) => n > 0 ? n * factor : 0, { module: __filename });
  const own = dual(async (path) => path ? (await import('node:path')).basename(path) : '');`;

const CASES = `
  afterAll(() => dual.shutdown());

  test('every entry loads', async () => {
    expect(await pLimit(1)(() => [typeof RedisMutex, snapshot().enabled])).toEqual(['function', false]);
    await expect(new Semaphore(0).acquire({ timeout: 1 })).rejects.toBeInstanceOf(TimeoutError);
    new SharedMutex().acquire({ sync: true }).release();
    const parts = [require('waitwise/primitives').Semaphore, require('waitwise/queues').ProcessingQueue, require('waitwise/tasks').map, require('waitwise/dual').dual];
    expect(parts).toEqual([Semaphore, ProcessingQueue, map, dual]);
  });

  test('both forms of dual work', () => {
    expect([double.sync(2), own.sync('/x/a'), dual(async () => 1, { module: __filename }).sync()]).toEqual([4, 'a', 1]);
  });

  test('values and errors belong to the sandbox', async () => {
    const value = () => [{ at: new Date(0), seen: new Set([[1]]), bytes: new Uint8Array(1) }];
    const echo = dual(async (given) => given);
    for (const given of [value(), [...value(), Buffer.from('a')], [{}]]) expect(echo.sync(given)).toStrictEqual(given);
    expect(await dual((given) => given, { executor: 'threads' })(value())).toStrictEqual(value());
    expect(() => dual(async () => JSON.parse('{')).sync()).toThrow(SyntaxError);
  });

  test('debugging names the line', () => {
    const stop = enableDebug({ logger: false });
    new Semaphore(1).tryAcquire();
    expect(snapshot().primitives[0].holders[0].site).toContain(__filename);
    stop();
  });

  test('fake timers drive it, and hold up no sync call', async () => {
    jest.useFakeTimers();
    const queue = new ProcessingQueue(() => performance.now(), { rate: { limit: 1, per: 1000 } });
    const times = Promise.all([queue.add(0), queue.add(0)]);
    await jest.advanceTimersByTimeAsync(1000);
    expect(await times.then(([a, b]) => b - a)).toBe(1000);
    expect(dual(async (n) => n, { rate: { limit: 1, per: 20 } }).map([1, 2], { sync: true })).toEqual([1, 2]);
    expect([await map([1], (n) => n), jest.getTimerCount()]).toEqual([[1], 0]);
    jest.useRealTimers();
  });

  test('a stall under fake timers is reported by the real clock, with its line', async () => {
    jest.useFakeTimers();
    let stop = () => {};
    const event = await new Promise((onEvent) => {
      stop = enableDebug({ logger: false, stallAfter: 100, onEvent: (one) => one.event === 'stall' && onEvent(one) });
      const semaphore = new Semaphore(1);
      async function save() { await new Promise((resolve) => setTimeout(resolve, 60000)); }
      void Promise.all([semaphore.run(save), semaphore.run(save)]);
    });
    stop();
    jest.useRealTimers();
    expect(JSON.stringify(event)).toContain('"suspendedAt":[[{"site":"' + __filename);
  });`;

const REQUIRES = `const ${NAMES} = require('waitwise'); const { enableDebug, snapshot } = require('waitwise/debug');
  const { RedisMutex } = require('waitwise/redis'); const pLimit = require('waitwise/p-limit'); const { double, own } = require('./lib');`;
const IMPORTS = `import ${NAMES} from 'waitwise'; import { enableDebug, snapshot } from 'waitwise/debug';
  import { RedisMutex } from 'waitwise/redis'; import pLimit from 'waitwise/p-limit'; import { double, own } from './lib';`;
const COMMONJS_LIB = `const { dual } = require('waitwise'); ${LIB} module.exports = { double, own };`;
const MODULE_LIB = `import { dual } from 'waitwise'; ${LIB} export { double, own };`;

const [, ENVIRONMENT] = /### Jest\n.*?```js\n(.*?)```/s.exec(
  readFileSync(`${root}/docs/hangs.md`, 'utf8'),
);

const project = useProject({
  'hangs/package.json': JSON.stringify({
    babel: { presets: [['@babel/preset-env', { targets: { node: 'current' } }]] },
    jest: { testEnvironment: './waitwise-environment.cjs' },
  }),
  'hangs/waitwise-environment.cjs': ENVIRONMENT,
  // Babel puts lines before these, so only its source map gives the right ones.
  'hangs/a.test.js': `import events from 'node:events';
    async function loadOrder() { await events.once(new events.EventEmitter(), 'order'); }
    test('hangs', async () => { await loadOrder(); }, 50);
    test('passes', () => {});`,
  'plain/package.json': '{}',
  'plain/lib.js': COMMONJS_LIB,
  'plain/a.test.js': REQUIRES + CASES,
  'babel/package.json':
    '{ "babel": { "presets": [["@babel/preset-env", { "targets": { "node": "current" } }]] } }',
  'babel/lib.js': MODULE_LIB,
  'babel/a.test.js': IMPORTS + CASES,
  'typed/package.json': '{ "jest": { "preset": "ts-jest" } }',
  'typed/tsconfig.json': JSON.stringify({
    compilerOptions: {
      target: 'es2022',
      module: 'commonjs',
      esModuleInterop: true,
      types: ['jest', 'node'],
    },
  }),
  'typed/lib.ts': MODULE_LIB.replace('(n)', '(n: number)').replace(
    '(path) =>',
    '(path: string) =>',
  ),
  'typed/a.test.ts':
    IMPORTS +
    CASES.replace('(given) => given)', '(given: unknown) => given)').replace(
      '(n) => n, { rate',
      '(n: number) => n, { rate',
    ),
  'nyc/package.json': '{}',
  'nyc/lib.js': COMMONJS_LIB,
  'nyc/main.js': `const { double, own } = require('./lib'); console.log(double.sync(2), own.sync('/x/a'));`,
  'nyc/babel.js': `require('@babel/register')({ cache: false, presets: [['@babel/preset-env', { targets: { node: 'current' } }]] }); require('./main');`,
});

test.each([
  ['no configuration', 'plain', []],
  ['coverage', 'plain', ['--coverage']],
  ['jsdom', 'plain', ['--env', 'jsdom']],
  ['babel-jest', 'babel', []],
  ['babel-jest and coverage', 'babel', ['--coverage']],
  ['ts-jest', 'typed', []],
])('Jest with %s', async (_, folder, flags) => {
  // A snapshot with debugging off searches the heap, which takes seconds once that holds a compiler.
  const { code, stderr } = await project.run(
    [tool('jest/bin/jest.js'), '--no-cache', '--no-watchman', '--testTimeout=120000', ...flags],
    {
      cwd: `${project.folder}/${folder}`,
    },
  );
  expect({ code, stderr }).toEqual({
    code: 0,
    stderr: expect.stringContaining('6 passed, 6 total'),
  });
});

test('the recipe for Jest shows where a test that times out waits', async () => {
  const args = [tool('jest/bin/jest.js'), '--no-cache', '--no-watchman'];
  const { stderr } = await project.run(args, { cwd: `${project.folder}/hangs` });
  expect(stderr).toMatch(
    /1 async stack .*1 × +a.test.js:2 loadOrder < a.test.js:3.*Exceeded timeout.*1 failed, 1 passed/s,
  );
});

test.each([
  ['nyc', [tool('nyc/bin/nyc.js'), '--silent', '--cache=false', process.execPath, 'main.js']],
  ['a Babel hook that is registered in code', ['babel.js']],
])('both forms of dual work under %s', async (_, args) => {
  expect(await project.output(args, { cwd: `${project.folder}/nyc` })).toBe('4 a');
});
