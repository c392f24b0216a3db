import { existsSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { logRecords, start } from '../support/child.js';
import { SAME_PARTS } from './parts.js';
import { tool, useProject } from './project.js';

const WORK = `${SAME_PARTS} import { basename } from 'node:path'; import { dual, Semaphore } from 'waitwise'; import { enableDebug, snapshot } from 'waitwise/debug';
  const impossible = [
    dual(async (path) => basename(path), { module: import.meta.url }),
    dual(async (path) => (await import('node:path')).basename(path)),
  ];
  const possible = [
    dual(async (path) => (await import(/* webpackIgnore: true */ 'node:path')).basename(path)).sync,
    dual.module('./outside.mjs', process.cwd() + '/').base.sync,
    dual((path) => path.at(-1), { executor: 'threads' }),
  ];
  export async function work() {
    const stop = enableDebug({ logger: false });
    new Semaphore(1, { name: 'held' }).tryAcquire();
    const { site } = snapshot().primitives.find(({ name }) => name === 'held').holders[0];
    stop();
    const attempt = (f) => { try { return f.sync('/x/a') } catch (error) { return error.message } };
    return { site, errors: impossible.map(attempt), results: await Promise.all(possible.map((f) => f('/x/a'))) };
  }`;

const project = useProject({
  'outside.mjs': `export { basename as base } from 'node:path';`,
  'webpack/work.js': WORK,
  'webpack/main.js': `import { work } from './work.js'; work().then((found) => console.log(JSON.stringify(found)));`,
  'build.cjs': `require('webpack')(['development', 'production'].map((mode) => ({
    mode, devtool: false, target: 'node', entry: './webpack/main.js', output: { path: __dirname + '/' + mode, filename: 'main.cjs' },
  })), (error, stats) => { if (error || stats.hasErrors()) throw error ?? stats.toString() })`,
  'app/work.js': WORK,
  'app/route.js': `import { work } from './work.js'; export const dynamic = 'force-dynamic'; export const GET = async () => Response.json(await work());`,
});

function expectExplained({ site, errors, results }, chunks) {
  expect(results).toEqual(['a', 'a', 'a']);
  expect(site).toMatch(chunks);
  for (const message of errors.filter((text) => text !== 'a')) {
    expect(message).toMatch(/It is in a bundle.*dual\.module.*webpackIgnore/s);
    const cited = [...message.matchAll(/(?:file:\/\/)?(\/\w[^\s"']*\.[cm]?js)/g)].map(([, file]) =>
      decodeURI(file),
    );
    expect(cited.filter((file) => file !== '/file.js' && !existsSync(file))).toEqual([]);
  }
}

test('webpack: an impossible form is explained, and the ways that the error gives work', async () => {
  await project.output(['build.cjs']);
  // As where the bundle is deployed.
  rmSync(`${project.folder}/webpack`, { recursive: true });
  for (const mode of ['development', 'production']) {
    const found = JSON.parse(await project.output([`${mode}/main.cjs`]));
    expect(found.errors).not.toContain('a');
    expectExplained(found, new RegExp(`${mode}/main.cjs:`));
  }
});

test('webpack: WAITWISE_DEBUG names a line of the bundle', async () => {
  project.write({
    'stuck/main.js': `import { Semaphore } from 'waitwise/primitives'; new Semaphore(0).acquire();`,
    'stuck.cjs': `require('webpack')({ mode: 'production', target: 'node', entry: './stuck/main.js', output: { path: __dirname + '/stuck', filename: 'out.cjs' } }, () => {})`,
  });
  await project.output(['stuck.cjs']);
  const { stderr } = await project.run(['stuck/out.cjs'], { env: { WAITWISE_DEBUG: '1' } });
  expect(logRecords(stderr)[0].waiters[0].site).toContain('stuck/out.cjs:');
});

test.each(['--turbopack', '--webpack'])('Next.js with %s', async (bundler) => {
  const next = tool('next/dist/bin/next');
  project.write({
    'next.config.js': `export default { turbopack: { root: ${JSON.stringify(tool('..'))} }, outputFileTracingRoot: ${JSON.stringify(tool('..'))} }`,
  });
  await project.output([next, 'build', bundler]);
  const server = start([next, 'start', '--hostname', '127.0.0.1', '--port', '0'], {
    cwd: project.folder,
    env: { NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' },
  });
  let url;
  while (url === undefined) url = /http:\/\/127\.0\.0\.1:\d+/.exec(await server.nextLine())?.[0];
  expectExplained(await (await fetch(url)).json(), /\.next\/server\/|app\/work\.js/);
});
