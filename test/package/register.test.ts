import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { output, root, run } from '../support/child.js';
import { createConsumer } from '../support/consumer.js';
import { IMPORT, REGISTER, REPORT, SCRIPTS } from '../support/inline-app.js';

let consumer, there;

beforeAll(() => {
  consumer = createConsumer();
  consumer.install(consumer.pack());
  consumer.write({
    ...SCRIPTS,
    'cjs/app.ts': SCRIPTS['app.mts'],
    'cjs/package.json': '{}',
    'requires.cjs': `require('./app.mjs')`,
    'racing.mjs': `${IMPORT}\ndual.inline(async () => Promise.any([]))`,
    'lib.mjs': `${IMPORT} const one = dual.inline(async () => 1); export const there = dual(async () => one.sync(), { module: import.meta });`,
    'runner.mjs': `import { there } from './lib.mjs'; console.log(there.sync())`,
  });
  there = { cwd: consumer.folder };
});
afterAll(() => consumer.remove());

test('a missing peer is named, with the command that installs it', async () => {
  expect((await run([...REGISTER, 'app.mjs'], there)).stderr).toContain(
    'npm install --save-dev oxc-parser magic-string\n',
  );
  expect((await run(['-e', `require('waitwise/unplugin').vite()`], there)).stderr).toContain(
    'npm install --save-dev oxc-parser magic-string unplugin\n',
  );
});

describe('with its peers', () => {
  beforeAll(() => ['oxc-parser', 'magic-string', 'tsx'].forEach(consumer.link));

  test.each(
    [
      [...REGISTER, 'app.mjs'],
      [...REGISTER, 'app.cjs'],
      [...REGISTER, 'requires.cjs'],
      ['--require', 'waitwise/register', 'app.mjs'],
      ...(process.features.typescript ? [[...REGISTER, 'app.mts']] : []),
      ...['app.mts', 'cjs/app.ts'].flatMap((file) => [
        [...REGISTER, '--import', 'tsx', file],
        ['--import', 'tsx', ...REGISTER, file],
        [join(root, 'node_modules/tsx/dist/cli.mjs'), ...REGISTER, file],
      ]),
    ].map((args) => [args.join(' ').replace(root, ''), args]),
  )('node %s runs both modes, and names the right lines', async (_, args) => {
    const { stdout, stderr } = await run(args, there);
    expect({ stdout, stderr }).toEqual({ stdout: `${JSON.stringify(REPORT)}\n`, stderr: '' });
  });

  test('a refusal stops the import, with its place', async () => {
    expect((await run([...REGISTER, 'racing.mjs'], there)).stderr).toContain(
      'racing.mjs:2:25: dual.inline cannot make Promise.any sync',
    );
  });

  test('the runner transforms what it imports', async () => {
    expect(await output([...REGISTER, 'runner.mjs'], there)).toBe('1');
  });
});
