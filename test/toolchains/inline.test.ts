import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { root } from '../support/child.js';
import { chromiumPath } from '../support/chromium.js';
import { IMPORT, inlineApp, REPORT } from '../support/inline-app.js';
import { build, BUILDS } from './builds.js';
import { useProject } from './project.js';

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

test.each(
  Object.keys(BUILDS).flatMap((name) => [
    [name, false],
    [name, true],
  ]),
)(
  'a library that %s has built (minified: %s) needs no build step, and maps to its source',
  async (name, minify) => {
    const outDir = `${name}-${minify}`;
    await build(project, name, outDir, minify, ['waitwise']);
    expect(JSON.parse(await project.output(['--enable-source-maps', 'print.js', outDir]))).toEqual(
      REPORT,
    );
    expect(readFileSync(join(project.folder, outDir, 'out.js'), 'utf8')).not.toContain(
      project.base,
    );
  },
);

test("esbuild's plugin keeps the build's own loaders, and leaves other files to later plugins", async () => {
  const inline = `${IMPORT} export const f = dual.inline(async () => 1);`;
  project.write({
    'loaders/main.js': `import raw from './f.raw.js'; import { tag } from './tag #1.js'; import plain from './plain.js';
      import later from './later.js'; console.log(JSON.stringify([raw, tag.sync(), plain, later]))`,
    'loaders/f.raw.js': inline,
    'loaders/tag #1.js': `${IMPORT} export const tag = dual.inline(async () => <b />);`,
    'loaders/plain.js': 'export default <i />',
    'loaders/later.js': '',
    'loaders/build.js': `import { build } from 'esbuild'; import waitwise from 'waitwise/unplugin';
      const later = { name: 'later', setup: (b) => b.onLoad({ filter: /later/ }, () => ({ contents: 'export default 7' })) };
      await build({ entryPoints: ['loaders/main.js'], outfile: 'loaders/out.js', bundle: true, format: 'esm', packages: 'external', sourcemap: true,
        loader: { '.js': 'jsx', '.raw.js': 'text' }, jsxFactory: 'String', plugins: [waitwise.esbuild(), later] })`,
  });
  await project.output(['loaders/build.js']);
  expect(JSON.parse(await project.output(['loaders/out.js']))).toEqual([inline, 'b', 'i', 7]);
  const map = JSON.parse(readFileSync(join(project.folder, 'loaders/out.js.map'), 'utf8'));
  expect(map.sources.map(decodeURIComponent)).toContain('tag #1.js');
});

test("Vitest runs it, and shows the user's line", async () => {
  const { stdout, stderr } = await project.run([
    join(root, 'node_modules/vitest/vitest.mjs'),
    'run',
  ]);
  expect(stdout).toContain('1 failed | 1 passed');
  expect(stderr).toMatch(/Error: here\n.*fails\.ts:4:9/);
});

test.skipIf(!chromiumPath)('in Chromium, a sync call needs no worker', async () => {
  await build(project, 'vite', 'browser', true, []);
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
