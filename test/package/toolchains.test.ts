import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { logRecords, output, root, run } from '../support/child.js';
import { createConsumer, tool } from '../support/consumer.js';

const stripsTypes = Boolean(process.features.typescript);
let consumer, there;

beforeAll(() => {
  consumer = createConsumer();
  consumer.install(consumer.pack());
  consumer.link('@types/node');
  there = { cwd: consumer.folder };
});
afterAll(() => consumer.remove());

test('the packed package has its command, and says how to install a missing peer', async () => {
  expect(
    await output(['--help'], {
      ...there,
      command: join(consumer.folder, 'node_modules/.bin/waitwise'),
    }),
  ).toContain('Usage:');
  const { stderr } = await run(['-e', `require('waitwise/otel').instrument()`], there);
  expect(stderr).toContain('npm install @opentelemetry/api');
});

test.each(['esm/jobs.js', 'cjs/jobs.cjs'])(
  'the packed package does the three jobs from %s',
  async (file) => {
    const { stdout, stderr } = await run([file], there);
    expect([stdout, logRecords(stderr)[0]]).toMatchObject([
      '2 /a/b/c true true\n',
      { event: 'stall', hostname: expect.any(String) },
    ]);
  },
);

describe('both forms work, and the entry script runs once,', () => {
  const BOTH = 'entry\nA own a';

  test.each(['esm/main.js', 'esm/main', 'cjs/main.cjs'])('in %s', async (file) => {
    expect(await output([file], there)).toBe(BOTH);
  });

  test.each([
    ['tsx', [tool('tsx/dist/cli.mjs')]],
    ['node --import tsx', ['--import', 'tsx']],
  ])('under %s', async (_, args) => {
    if (args[0] === '--import') onTestFinished(consumer.link('tsx'));
    for (const file of ['ts/main.ts', 'esm/main.js', 'cjs/main.cjs'])
      expect(await output([...args, file], there)).toBe(BOTH);
  });

  test.runIf(stripsTypes)("under Node's own type stripping", async () => {
    expect(await output(['ts/main.ts'], there)).toBe(BOTH);
  });

  test.each([
    [
      '-e',
      `const { dual } = require('waitwise'); console.log(dual(async () => 'own', { module: __filename }).sync(), require('./cjs/lib.cjs').byModule.sync('/a'))`,
    ],
    [
      '--input-type=module',
      '-e',
      `import { dual } from 'waitwise'; import { byModule } from './esm/lib.js'; console.log(dual(async () => 'own', { module: import.meta }).sync(), byModule.sync('/a'))`,
    ],
  ])('in node %s', async (...args) => {
    expect(await output(args, there)).toBe('own a');
  });

  test('under vitest, where a TypeScript module needs a loader and the error says so', async () => {
    onTestFinished(consumer.link('vitest'));
    const vitest = () =>
      run([tool('vitest/vitest.mjs'), 'run'], { ...there, env: { NO_COLOR: '1' } });
    const without = await vitest();
    if (stripsTypes) expect(without.stdout).toMatch(/2 passed/);
    else expect(without.stdout + without.stderr).toMatch(/1 failed \| 1 passed.*install tsx/s);
    onTestFinished(consumer.link('tsx'));
    expect((await vitest()).stdout).toMatch(/2 passed/);
  });
});

test.each(['esm/circular.js', 'cjs/circular.cjs'])(
  'a module that imports the entry script %s gets an error instead',
  async (file) => {
    expect(await output([file], there)).toMatch(
      /^entry\nthe worker could not load .*: it imports the program's entry script[^\n]*$/,
    );
  },
);

test.each([
  ['esm', false],
  ['esm', true],
  ['cjs', false],
  ['cjs', true],
])(
  'a %s bundle (minified: %s) runs alone, and explains the module form',
  async (format, minify) => {
    const cwd = join(consumer.base, `${format}-${minify}`);
    const outfile = join(cwd, `app.${format === 'esm' ? 'mjs' : 'cjs'}`);
    mkdirSync(cwd);
    buildSync({
      entryPoints: [join(consumer.folder, 'esm/main.js')],
      outfile,
      bundle: true,
      platform: 'node',
      format,
      minify,
      logLevel: 'error',
    });
    const printed = await output([outfile], {
      cwd,
      env: { WAITWISE_DEBUG: '1', WAITWISE_STALL_AFTER: '1' },
    });
    expect(printed).toMatch(
      /^entry\nA own NOT_SELF_CONTAINED: .*\n.*a bundle.* Move it to a module of its own/,
    );
  },
);

test('import and require give one copy, and p-limit is the function', async () => {
  const code = `const pLimit = require('waitwise/p-limit');
    for (const entry of ['', '/debug', '/redis']) import('waitwise' + entry).then((esm) => console.log(Object.keys(esm).every((name) => esm[name] === require('waitwise' + entry)[name])));
    import('waitwise/p-limit').then((esm) => pLimit(1)(() => console.log(esm.default === pLimit && pLimit.default === pLimit && pLimit.limitFunction === esm.limitFunction)));`;
  expect(await output(['-e', code], there)).toBe('true\ntrue\ntrue\ntrue');
});

describe.each(['primitives', 'queues', 'tasks', 'dual'])('waitwise/%s', (name) => {
  test('gives the objects of the main entry, to import, to require, and in a bundle', async () => {
    const check = `console.log(Object.keys(part).length > 7 && Object.keys(part).every((key) => part[key] === whole[key]))`;
    consumer.write({
      'part.js': `import * as part from 'waitwise/${name}'; import * as whole from 'waitwise'; ${check}`,
      'part.cjs': `const [part, whole] = [require('waitwise/${name}'), require('waitwise')]; ${check}`,
    });
    const bundles = ['node', 'browser'].map((platform) => {
      const [entry, outfile] = ['part.js', `part-${platform}.mjs`].map((file) =>
        join(consumer.folder, file),
      );
      buildSync({ entryPoints: [entry], outfile, bundle: true, platform, format: 'esm' });
      return [outfile];
    });
    for (const args of [
      ['part.js'],
      ['part.cjs'],
      ['--no-experimental-require-module', 'part.cjs'],
      ...bundles,
    ])
      expect(await output(args, there)).toBe('true');
  });

  test('heeds WAITWISE_DEBUG', async () => {
    const stuck = {
      primitives: 'new part.Semaphore(0).acquire()',
      queues: 'new part.ProcessingQueue(() => {}, { workers: 0 }).add()',
      tasks: 'new part.TaskMap(() => new Promise(() => {})).get(1)',
      dual: 'part.dual(async () => new Promise(() => {}), { semaphore: 1 })()',
    }[name];
    consumer.write({ 'stuck.js': `import * as part from 'waitwise/${name}';\n${stuck}` });
    const { stderr } = await run(['stuck.js'], { ...there, env: { WAITWISE_DEBUG: '1' } });
    expect(logRecords(stderr)[0]).toMatchObject({
      event: 'abandoned',
      msg: expect.stringContaining('stuck.js:2:'),
    });
  });
});

test('the guard of the entry script starts no thread, and knows each of its exports', async () => {
  consumer.write({
    'threads.js': `import { dual } from 'waitwise/dual';
      export const one = 1, { threads } = dual.module('./count-threads.js', import.meta, { thread: 'worker' });
      console.log(await threads())`,
    // Ids count up over the whole process, and so would show a thread for hooks.
    'count-threads.js': `import { Worker } from 'node:worker_threads';
      export const threads = () => new Worker('', { eval: true }).threadId`,
    'side-effect.js': `import { dual } from 'waitwise/dual'; console.log('entry'); export const first = 1, second = 2;
      try { dual.module('./imports-side-effect.js', import.meta).f.sync() } catch ({ message }) { console.log(message) }`,
    'imports-side-effect.js': `import { second } from './side-effect.js'; export const f = () => {}`,
  });
  expect(await output(['threads.js'], there)).toBe('2');
  expect(await output(['side-effect.js'], there)).toMatch(
    /^entry\n[^\n]*it imports the program's entry script[^\n]*$/,
  );
});

test('a package that is built by the recipe works in both formats, and one without it is told the fix', async () => {
  const [, script] = /## A package for both module formats.*?```js\n(.*?)```/s.exec(
    readFileSync(join(root, 'docs/recipes.md'), 'utf8'),
  );
  onTestFinished(consumer.link('esbuild'));
  const folder = join(consumer.folder, 'node_modules/names');
  const exports = { import: './dist/index.mjs', require: './dist/index.cjs' };
  consumer.write({
    'node_modules/names/package.json': JSON.stringify({
      type: 'module',
      exports,
      dependencies: { waitwise: '*' },
    }),
    'node_modules/names/src/index.ts': `import { basename } from 'node:path'; import { dual } from 'waitwise/dual';
      export const nameOf = dual(async (path: string) => basename(path), { module: import.meta });`,
    'node_modules/names/build.js': script,
    'node_modules/names/slip.js': script.replace(/define: .*/, ''),
    'uses.js': `import { nameOf } from 'names'; console.log(nameOf.sync('/a/b'))`,
    'uses.cjs': `console.log(require('names').nameOf.sync('/a/b'))`,
  });
  await output(['build.js'], { cwd: folder });
  expect([await output(['uses.js'], there), await output(['uses.cjs'], there)]).toEqual(['b', 'b']);
  await output(['slip.js'], { cwd: folder });
  expect((await run(['uses.cjs'], there)).stderr).toMatch(/import\.meta has no url.*__filename/);
});

test.each(['node/index.js', 'node/redis.js', 'cjs/index.cjs', 'cjs/redis.cjs', 'browser/api.js'])(
  'the classes of dist/%s keep their names',
  async (file) => {
    const code = `const classes = Object.entries(require(${JSON.stringify(join(root, 'dist', file))})).filter(([name]) => /^[A-Z]/.test(name));
      console.log(classes.length > 2, classes.filter(([name, Class]) => Class.name !== name))`;
    expect(await output(['-e', code])).toBe('true []');
  },
);

test.each([false, true])(
  "without source maps, a bundle's call sites are the user's own (minified: %s)",
  async (minify) => {
    consumer.write({
      'node_modules/framework/index.js':
        'module.exports = (handler) => Promise.resolve().then(function serve() { handler() })',
      'app.js': `import serve from 'framework'; import { AsyncEvent, Semaphore } from 'waitwise';
      serve(function route() { new AsyncEvent().wait({ mine: 1 }) });
      serve(new Semaphore(0).wrap(() => {}));`,
    });
    const outfile = join(consumer.folder, 'bundle.mjs');
    buildSync({
      entryPoints: [join(consumer.folder, 'app.js')],
      outfile,
      bundle: true,
      platform: 'node',
      format: 'esm',
      external: ['framework'],
      minify,
    });
    const { stderr } = await run([outfile], { env: { WAITWISE_DEBUG: '1' } });
    const lines = readFileSync(outfile, 'utf8').split('\n');
    const code = logRecords(stderr).map(({ waiters: [{ site }] }) => {
      const [, file, line, column] = /(.*):(\d+):(\d+)$/.exec(site);
      return [file, lines[line - 1].slice(column - 1, Number(column) + 3)];
    });
    expect(code).toEqual(
      expect.arrayContaining([
        [outfile, 'wait'],
        [outfile, 'new '],
      ]),
    );
  },
);

test('call sites are source-mapped', async () => {
  const { stderr } = await run([tool('tsx/dist/cli.mjs'), 'ts/stall.ts'], {
    ...there,
    env: { WAITWISE_DEBUG: '1' },
  });
  expect(logRecords(stderr)[0].waiters[0].site).toContain(
    `${join(consumer.folder, 'ts/stall.ts')}:7:`,
  );
});

test('importing it does not load pino, and starts no thread', async () => {
  const hook = `export const resolve = (id, context, next) => { if (/pino/.test(id)) throw new Error(id); return next(id, context) }`;
  const code = `import { createRequire, register } from 'node:module';
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    await new Promise(setImmediate);
    process.on('worker', () => console.log('a thread'));
    for (const entry of ['', '/debug', '/redis', '/p-limit']) await import('waitwise' + entry);
    console.log(Object.keys(createRequire(import.meta.url).cache))`;
  expect(await output(['--input-type=module', '-e', code], there)).toBe('[]');
});
