import { readdirSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { Miniflare } from 'miniflare';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SAME_PARTS } from './parts.js';
import { tool, useProject } from './project.js';

const project = useProject({
  'deno.js': `${SAME_PARTS} import { dual, ProcessingQueue } from 'waitwise'; import 'waitwise/debug'; import 'waitwise/redis'; import 'waitwise/p-limit';
    console.log(await new ProcessingQueue(dual(async (n) => n), { rate: 1 }).add(1));`,
  'worker.js': `${SAME_PARTS} import { dual, ProcessingQueue } from 'waitwise';  import { snapshot } from 'waitwise/debug';
    // As on Cloudflare's own machines, the clock stands still while code runs. So a job reads the time of its start.
    let time = 0;
    const [realNow, realSetTimeout] = [performance.now.bind(performance), setTimeout];
    const tick = () => void (time = realNow());
    performance.now = () => time;
    globalThis.setTimeout = (fn, ...rest) => realSetTimeout((...args) => (tick(), fn(...args)), ...rest);
    const queue = new ProcessingQueue(() => time, { workers: 2, rate: { limit: 1, per: 100 } });
    const later = dual(async () => 1);
    const routes = {
      '/': () => Promise.all([queue.add(), queue.add()]),
      '/timed': () => queue.add(0, { timeout: 2000 }).catch((error) => error.code),
      '/debug': () => snapshot().enabled,
      '/sync': () => { try { later.sync() } catch (error) { return error.code } },
    };
    export default { fetch: async (request) => (tick(), Response.json(await routes[new URL(request.url).pathname]())) };`,
});

test('Deno imports every entry with no permission', async () => {
  const command = tool(`@deno/${readdirSync(tool('@deno'))[0]}/deno`);
  const env = { DENO_DIR: `${project.base}/deno` };
  expect(
    await project.output(['run', '--no-prompt', '--cached-only', 'deno.js'], { command, env }),
  ).toBe('1');
});

test('Deno heeds WAITWISE_DEBUG', async () => {
  project.write({
    'debugged.js': `import 'waitwise/primitives'; import { snapshot } from 'waitwise/debug'; console.log(snapshot().enabled)`,
  });
  const command = tool(`@deno/${readdirSync(tool('@deno'))[0]}/deno`);
  const env = { DENO_DIR: `${project.base}/deno`, WAITWISE_DEBUG: '1' };
  const args = ['run', '--no-prompt', '--cached-only', '--allow-env', 'debugged.js'];
  expect(await project.output(args, { command, env })).toBe('true');
});

describe.each([[[]], [['nodejs_compat']]])('workerd with the flags %j', (compatibilityFlags) => {
  function serve() {
    const entryPoints = [`${project.folder}/worker.js`];
    const conditions = ['workerd', 'worker', 'browser'];
    const [{ text: script }] = buildSync({
      entryPoints,
      conditions,
      bundle: true,
      format: 'esm',
      write: false,
    }).outputFiles;
    const workerd = new Miniflare({
      script,
      modules: true,
      compatibilityDate: '2026-04-01',
      compatibilityFlags,
      host: '127.0.0.1',
      cf: false,
    });
    onTestFinished(() => workerd.dispose());
    return async (path) => {
      const response = await workerd.dispatchFetch(`http://localhost${path}`);
      return response.ok ? response.json() : response.text();
    };
  }
  const areSpaced = (times) =>
    times
      .flat()
      .toSorted((a, b) => a - b)
      .map((time, n, all) => n === 0 || time - all[n - 1] >= 99);

  test('a top-level queue holds its rate across requests that follow each other', async () => {
    const get = serve();
    expect(areSpaced([await get('/'), await get('/')])).toEqual([true, true, true, true]);
    expect([await get('/sync'), await get('/debug')]).toEqual(['SYNC_UNSUPPORTED', false]);
  });

  test('and across requests that overlap, if each call has a timeout', async () => {
    const get = serve();
    const results = await Promise.all([get('/timed'), get('/timed'), get('/timed')]);

    expect(areSpaced(results)).toEqual([true, true, true]);
  });
});
