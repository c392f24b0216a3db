// The runner and both kinds of executor behave as the calling thread would.
import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { logRecords, output, run, start } from '../../support/child.js';
import { project } from '../../support/consumer.js';

/** `everywhere(fn)` gives what `fn` does here, on the runner, in a pool's thread and in a process. */
const program = (code) => `import { dual, Executor } from 'waitwise';
  const pools = ['threads', 'processes'].map((kind) => new Executor({ kind, size: 1 }));
  const attempt = (f) => (async () => f())().catch((error) => error.code);
  const everywhere = async (fn) => JSON.stringify([
    await attempt(fn),
    await attempt(dual(fn, { thread: 'worker' }).sync),
    ...(await Promise.all(pools.map((executor) => attempt(dual(fn, { executor }))))),
  ]);
  ${code}`;

async function expectEverywhere(
  expected,
  fn,
  { flags = [], env, files, before = '', args = [] } = {},
) {
  const cwd = project({
    'main.mjs': program(`${before}; console.log(await everywhere(${fn}))`),
    'sub/empty': '',
    ...files,
  });
  const printed = await output([...flags, 'main.mjs', ...args], { cwd, env });
  expect(JSON.parse(printed)).toEqual(
    Array(4).fill(typeof expected === 'function' ? expected(cwd) : expected),
  );
}

const builtin = (name) => `process.getBuiltinModule('${name}')`;
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const MAY_START = [PERMISSION, '--allow-worker', '--allow-child-process', '--allow-fs-read=*'];

describe.each([
  ['the command line', (flags) => ({ flags })],
  [
    'NODE_OPTIONS',
    (flags) => ({ env: { NODE_OPTIONS: flags.map((flag) => `"${flag}"`).join(' ') } }),
  ],
])('flags from %s', (_, given) => {
  test('are inherited, those of V8 and of the whole process too', () =>
    expectEverywhere(
      ['TLSv1.3', true, 4321],
      `() => [${builtin('tls')}.DEFAULT_MIN_VERSION, ${builtin('v8')}.getHeapStatistics().heap_size_limit < 6e8, ${builtin('http')}.maxHeaderSize]`,
      given([
        '--title',
        'a title',
        '--max-old-space-size=200',
        '--tls-min-v1.3',
        '--max-http-header-size',
        '4321',
      ]),
    ));

  test('run their preloads first, from where the process started', () =>
    expectEverywhere([1, 2, 3, 4], `() => globalThis.loaded.toSorted()`, {
      ...given(['-r', './a b.cjs', '--require', 'one', '--import', './c.mjs', '--import=two']),
      before: `process.chdir('/')`,
      files: Object.fromEntries(
        ['a b.cjs', 'node_modules/one/index.js', 'c.mjs', 'node_modules/two/index.js'].map(
          (name, n) => [name, `(globalThis.loaded ??= []).push(${n + 1})`],
        ),
      ),
    }));

  test('let no worker do what the permission model forbids', () =>
    expectEverywhere(
      'ERR_ACCESS_DENIED',
      `() => ${builtin('fs')}.writeFileSync('probe', '')`,
      given(MAY_START),
    ));

  test('grant a relative path only where it was at the start', () =>
    expectEverywhere(
      [true, false],
      `() => ['..', '.'].map((folder) => process.permission.has('fs.write', ${builtin('path')}.resolve(folder, 'out')))`,
      {
        ...given([...MAY_START, '--allow-fs-write=./out']),
        before: `process.chdir('sub')`,
      },
    ));
});

test('a permission flag that can no longer be seen stops the workers', async () => {
  const cwd = project({
    'main.mjs': program(
      `delete process.env.NODE_OPTIONS; console.log(await everywhere(() => ${builtin('fs')}.writeFileSync('probe', '')))`,
    ),
  });
  const printed = await output(['main.mjs'], { cwd, env: { NODE_OPTIONS: MAY_START.join(' ') } });
  expect([JSON.parse(printed).includes(null), existsSync(`${cwd}/probe`)]).toEqual([false, false]);
});

test('where workers are forbidden, the error says which flag allows them', async () => {
  const code = `console.log(await everywhere(() => 1)); try { dual(async () => {}).sync() } catch (error) { console.log(error.message) }`;
  const printed = await output([PERMISSION, '--allow-fs-read=*', 'main.mjs'], {
    cwd: project({ 'main.mjs': program(code) }),
  });
  expect(printed).toMatch(/^\[1(,"SYNC_UNSUPPORTED"){3}]\n.*Run Node with --allow-worker/);
});

test('the arguments, the directory and the variables agree, also after they change', () =>
  expectEverywhere(
    (cwd) => [[`${cwd}/main.mjs`, '--verbose'], `${cwd}/sub`, 'new'],
    `() => [process.argv.slice(1), process.cwd(), process.env.LATE]`,
    {
      args: ['--verbose'],
      before: `await everywhere(() => 0); process.chdir('sub'); process.env.LATE = 'new'`,
    },
  ));

test('timers run between jobs', () =>
  expectEverywhere(true, `() => globalThis.fired`, {
    before: `await everywhere(() => void setTimeout(() => (globalThis.fired = true))); await new Promise((resolve) => setTimeout(resolve, 500))`,
  }));

test('it works with frozen intrinsics, in the module form and with debugging on too', async () => {
  const cwd = project({
    'lib.mjs': `import { dual } from 'waitwise'; const n = 2; export const two = dual(async () => n, { module: import.meta });`,
    'main.mjs': program(`import { two } from './lib.mjs'; import { AsyncEvent } from 'waitwise';
      console.log(await everywhere(() => ({ toString: 1 })), await everywhere(() => new URL('')), two.sync());
      void new AsyncEvent().wait();`),
  });
  const { stdout, stderr } = await run(['--frozen-intrinsics', 'main.mjs'], {
    cwd,
    env: { WAITWISE_DEBUG: '1' },
  });
  expect(
    stdout
      .trim()
      .split(' ')
      .map((part) => JSON.parse(part)),
  ).toEqual([Array(4).fill({ toString: 1 }), Array(4).fill('ERR_INVALID_URL'), 2]);
  expect(logRecords(stderr)[0].waiters[0].site).toContain('main.mjs');
});

test('it works under --watch, with debugging on too', async () => {
  const cwd = project({
    'lib.mjs': 'export const n = 2',
    'main.mjs': program(
      `console.log(await everywhere(() => import('./lib.mjs').then(({ n }) => n)))`,
    ),
  });
  const { child, nextLine, exited } = start(['--watch', 'main.mjs'], {
    cwd,
    env: { WAITWISE_DEBUG: '1' },
  });
  expect(await nextLine()).toBe('[2,2,2,2]');
  child.kill();
  await exited;
});

const isAlive = (pid) => {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
};

test.runIf(existsSync('/proc/self/stat')).each([
  ['busy', 'is killed', 'for (;;);'],
  ['busy', 'exits', 'for (;;);'],
  ['idle', 'is killed', 'setInterval(() => {}, 1000)'],
])('a process that is %s ends when its parent %s', async (_, how, work) => {
  const code = `process.stdin.on('data', () => process.exit());
    await dual(() => { ${builtin('fs')}.writeSync(1, process.pid + '\\n'); ${work} }, { executor: pools[1] })()`;
  const { child, nextLine } = start(['main.mjs'], { cwd: project({ 'main.mjs': program(code) }) });
  const pid = Number(await nextLine());
  expect(isAlive(pid)).toBe(true);
  if (how === 'exits') child.stdin.write('\n');
  else child.kill('SIGKILL');
  await expect.poll(() => isAlive(pid), { timeout: 20_000 }).toBe(false);
});

describe('TypeScript that Node cannot strip', () => {
  const files = {
    'package.json': '{ "type": "module" }',
    'level.ts': 'export enum Level { Low = 1 }\nexport const low = async () => Level.Low;',
    'bare.ts': `import { Level } from './level';\nexport const low = async (): Promise<number> => Level.Low;`,
    // Not bare.ts again: Node 22 remembers that its first, plain import of that file failed.
    'other.ts': `import { Level } from './level';\nexport const low = async (): Promise<number> => Level.Low;`,
    'main.mjs': `import { dual } from 'waitwise';
      const calls = ['./level.ts', './bare.ts'].map((file) => dual.module(file, import.meta).low);
      calls.push(dual(async () => (await import('./other.ts')).low(), { thread: 'worker' }));
      for (const low of calls) console.log(low.sync(), await low());`,
  };

  test('loads through tsx, in both modes', async () => {
    expect(await output(['main.mjs'], { cwd: project(files, ['tsx']) })).toBe('1 1\n1 1\n1 1');
  });

  test('gets an error that asks for tsx', async () => {
    expect((await run(['main.mjs'], { cwd: project(files) })).stderr).toContain('install tsx');
  });
});

test('what cannot agree is hinted at, and no error cites a file that does not exist', async () => {
  const cwd = project({
    'main.mjs': `import { dual } from 'waitwise';
      dual(async () => { for await (const _ of process.stdin); await new Promise(setImmediate); }).sync();
      const calls = [dual.module('virtual:x', import.meta).f, dual(async () => import('./gone')), dual(async () => require('gone')), dual(async () => null.x)];
      for (const f of calls) try { f.sync() } catch (error) { console.log(error.stack) }`,
  });
  const { stdout, stderr } = await run(['main.mjs'], { cwd });
  expect(stderr).toContain('stdin is empty in a worker');
  expect(stdout).toContain('Hooks that the program registers in code do not reach a worker');
  const cited = new Set(
    [...stdout.matchAll(/(?<![\w.:/])(?:file:\/\/)?(\/[\w./-]+\.[cm]?js)/g)].map(
      ([, file]) => file,
    ),
  );
  expect(cited).toContain(`${cwd}/main.mjs`);
  expect([...cited].filter((file) => !existsSync(file))).toEqual([]);
});

test('what a preload prints in a worker shows, and does not hold the process', async () => {
  const files = {
    'loud.cjs': `console.log('loaded')`,
    'main.mjs': program('await everywhere(() => {})'),
  };
  expect(await output(['-r', './loud.cjs', 'main.mjs'], { cwd: project(files) })).toBe(
    Array(4).fill('loaded').join('\n'),
  );
});

test('a module in a worker sees no globals of CommonJS', () =>
  expectEverywhere('undefined', `() => import('./probe.mjs').then((probe) => probe.default)`, {
    files: {
      'probe.mjs':
        'export default typeof (globalThis.require ?? globalThis.module ?? globalThis.__filename)',
    },
  }));
