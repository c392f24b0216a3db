import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { root } from '../support/child.js';
import { chromiumPath } from '../support/chromium.js';
import { IMPORT, inlineApp, REPORT } from '../support/inline-app.js';
import { useProject } from './project.js';

const BUILDS = {
  vite: `await (await import('vite')).build({ plugins: [waitwise.vite()], logLevel: 'error', configFile: false,
    build: { outDir, minify, sourcemap: true, lib: { entry: 'app.ts', formats: ['es'], fileName: 'out' }, rollupOptions: { external } } })`,
  rollup: `const bundle = await (await import('rollup')).rollup({ input: 'app.js', external, plugins: [waitwise.rollup()] });
    const minifier = { name: 'minify', renderChunk: async (code) => (await import('esbuild')).transform(code, { minify, sourcemap: true }) };
    await bundle.write({ file: outDir + '/out.js', sourcemap: true, plugins: [minifier] })`,
  esbuild: `await (await import('esbuild')).build({ entryPoints: ['app.ts'], bundle: true, format: 'esm', external, minify, sourcemap: true,
    outfile: outDir + '/out.js', plugins: [waitwise.esbuild()] })`,
  webpack: `(await import('webpack')).default({ mode: 'production', optimization: { minimize: minify }, devtool: 'source-map', entry: './app.js',
    externals: external, experiments: { outputModule: true }, output: { path: process.cwd() + '/' + outDir, filename: 'out.js', library: { type: 'module' } },
    plugins: [createRequire(import.meta.url)('waitwise/unplugin').webpack()] }, (error, stats) => { if (error || stats.hasErrors()) throw error ?? stats.toString() })`,
};

const project = useProject({
  'app.js': inlineApp(IMPORT),
  'app.ts': inlineApp(IMPORT, ': number'),
  'print.js': `console.log(JSON.stringify(await (await import('./' + process.argv[2] + '/out.js')).report()))`,
  'inline.test.js': `import { expect, test } from 'vitest'; import { report } from './app.ts';
    test('both modes', async () => expect(await report()).toMatchObject(${JSON.stringify({ ...REPORT, lines: undefined })}));
    test('a failure', async () => (await import('./fails.ts')).fails.sync());`,
  'fails.ts': `${IMPORT}\nexport const fails = dual.inline(async (): Promise<void> => {\n  await 1;\n  throw new Error('here');\n});`,
  'vitest.config.js': `import waitwise from 'waitwise/unplugin'; export default { plugins: [waitwise.vite()], test: { include: ['inline.test.js'] } }`,
});
beforeAll(() =>
  ['oxc-parser', 'magic-string', 'unplugin', 'esbuild', 'vitest'].forEach(project.link),
);

function build(name, outDir, minify, external) {
  project.write({
    'build.js': `import { createRequire } from 'node:module'; import waitwise from 'waitwise/unplugin';
      const { outDir, minify, external } = ${JSON.stringify({ outDir, minify, external })}; ${BUILDS[name]}`,
  });
  return project.output(['build.js']);
}

test.each(
  Object.keys(BUILDS).flatMap((name) => [
    [name, false],
    [name, true],
  ]),
)(
  'a library that %s has built (minified: %s) needs no build step, and maps to its source',
  async (name, minify) => {
    const outDir = `${name}-${minify}`;
    await build(name, outDir, minify, ['waitwise']);
    expect(JSON.parse(await project.output(['--enable-source-maps', 'print.js', outDir]))).toEqual(
      REPORT,
    );
    expect(readFileSync(join(project.folder, outDir, 'out.js'), 'utf8')).not.toContain(
      project.base,
    );
  },
);

test("Vitest runs it, and shows the user's line", async () => {
  const { stdout, stderr } = await project.run([
    join(root, 'node_modules/vitest/vitest.mjs'),
    'run',
  ]);
  expect(stdout).toContain('1 failed | 1 passed');
  expect(stderr).toMatch(/Error: here\n.*fails\.ts:4:9/);
});

test.skipIf(!chromiumPath)('in Chromium, a sync call needs no worker', async () => {
  await build('vite', 'browser', true, []);
  const browser = await chromium.launch({
    executablePath: chromiumPath,
    args: ['--disable-quic', '--disable-gpu'],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const code = readFileSync(join(project.folder, 'browser/out.js'), 'utf8');
  const url = `data:text/javascript,${encodeURIComponent(code)}`;
  expect(
    await page.evaluate(`import(${JSON.stringify(url)}).then(({ report }) => report())`),
  ).toMatchObject({ ...REPORT, lines: expect.anything() });
  expect(page.workers()).toEqual([]);
});
