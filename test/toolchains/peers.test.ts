// Both ends of each peer's range. The newest is whatever the registry has today for this Node.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { root } from '../support/child.js';
import { manifest } from '../support/consumer.js';
import { IMPORT, inlineApp, PRINT, REGISTER, REPORT, SCRIPTS } from '../support/inline-app.js';
import { hasRedis, startRedis } from '../support/redis-server.js';
import { build } from './builds.js';
import { useProject } from './project.js';

const FILES = {
  'app.js': inlineApp(IMPORT),
  'app.ts': inlineApp(IMPORT, ': number'),
  ...SCRIPTS,
  'print.js': `import(process.argv[2]).then(({ report }) => { ${PRINT} })`,
};

const bundles =
  (...names) =>
  async (project) => {
    for (const name of names) {
      await build(project, name, name, false, ['waitwise']);
      const printed = await project.output([
        '--enable-source-maps',
        'print.js',
        `./${name}/out.js`,
      ]);
      expect(JSON.parse(printed), name).toEqual(REPORT);
    }
  };

const locks =
  (client) =>
  async (project, { skip, onTestFinished }) => {
    skip(!hasRedis);
    const server = await startRedis();
    onTestFinished(() => server.stop());
    expect(await project.output(['peers/redis.js', client, server.port])).toBe('1,1,2,2');
  };

const CHECKS = {
  async '@opentelemetry/api'(project) {
    expect(await project.output(['peers/metrics.js'])).toBe('7 1 7');
  },
  ioredis: locks('ioredis'),
  redis: locks('redis'),
  'magic-string': bundles('esbuild', 'webpack'),
  async 'oxc-parser'(project) {
    for (const file of ['app.mjs', 'app.cjs'])
      expect(JSON.parse(await project.output([...REGISTER, file]))).toEqual(REPORT);
  },
  async tsx(project) {
    for (const tsx of [['node_modules/tsx/dist/cli.mjs'], ['--import', 'tsx']]) {
      for (const file of ['ts/main.ts', 'cjs/main.cjs'])
        expect(await project.output([...tsx, file])).toBe('entry\nA own a');
      expect(JSON.parse(await project.output([...tsx, ...REGISTER, 'app.mts']))).toEqual(REPORT);
    }
    expect(await project.output(['peers/enum.js'])).toBe('1 1');
  },
  unplugin: bundles('vite', 'rollup'),
  async vitest(project) {
    const vitest = (...args) => project.run(['node_modules/vitest/vitest.mjs', 'run', ...args]);
    cpSync(join(root, 'test/fixtures/hangs/timeouts'), join(project.folder, 'timeouts'), {
      recursive: true,
    });
    const { stderr } = await vitest('--root', 'timeouts');
    expect(stderr).toMatch(
      /1 async stack at the timeout.*\n +1 × +\S*orders.vitest.js:7 loadOrder/,
    );
    project.write({ 'vitest.config.js': 'export default {}' });
    expect((await vitest('user.spec')).stdout).toContain('2 passed');
  },
};

const peers = Object.entries(manifest.peerDependencies);
const lowestIn = (range) => `${range.replace(/^(>=|\^)/, '')}.0.0`.split('.', 3).join('.');

describe.each([
  ['oldest', lowestIn],
  ['newest', (range) => range],
])('the %s', (_, specOf) => {
  const project = useProject(
    FILES,
    peers.map(([name, range]) => `${name}@${specOf(range)}`),
  );

  test.for(peers)('%s in %s works', async ([name], context) => {
    const file = join(project.folder, 'node_modules', name, 'package.json');
    await context.annotate(`${name} ${JSON.parse(readFileSync(file, 'utf8')).version}`);
    await CHECKS[name](project, context);
  });
});
