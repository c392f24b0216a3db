// Bundles each entry for Node, since Node takes about a millisecond for each file that it imports.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { defineRunnerScripts } from './runner-scripts.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const LRU_NOTICE =
  '/*! waitwise includes lru-cache, under <https://blueoakcouncil.org/license/1.0.0>. */';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));

/** The source of each entry that package.json exports under a condition. */
const entriesFor = (condition) =>
  Object.values(exports).flatMap(
    (entry) => entry[condition]?.replace(/^\.\/dist\/\w+\/(.*)\.js$/, 'src/$1.ts') ?? [],
  );

const common = {
  bundle: true,
  format: 'esm',
  target: 'es2022',
  packages: 'external',
  splitting: true,
  logLevel: 'warning',
};

/** Builds each entry into one file, and all that any of them share into one more. */
async function buildForNode() {
  const options = {
    ...common,
    entryPoints: entriesFor('node'),
    outdir: 'dist/node',
    define: defineRunnerScripts(),
    // Takes in lru-cache, our one static import. Finding it would add a fifth to the import time.
    packages: 'bundle',
    footer: { js: LRU_NOTICE },
  };
  // esbuild makes a chunk for each set of entries that share a module, so every entry gets them all.
  const { metafile } = await build({ ...options, write: false, metafile: true });
  const shared = Object.values(metafile.outputs)
    .filter(({ entryPoint }) => entryPoint === undefined)
    .flatMap(({ inputs }) => Object.keys(inputs).map((file) => `export {} from '../${file}';`));
  const entries = options.entryPoints.map((entry) => resolve(entry));
  const load = ({ path }) =>
    entries.includes(path)
      ? { contents: shared.join('') + readFileSync(path, 'utf8'), loader: 'ts' }
      : undefined;
  await build({
    ...options,
    plugins: [{ name: 'one-chunk', setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, load) }],
  });
}

/** Builds one file for each module that the entries reach, which lets a bundler drop the most. */
async function buildForBrowsers() {
  const options = {
    ...common,
    outdir: 'dist/browser',
    define: { SUPERVISOR_SCRIPT: '""', WORKER_SCRIPT: '""' },
  };
  const entryPoints = entriesFor('default');
  const { metafile } = await build({ ...options, entryPoints, write: false, metafile: true });
  const modules = Object.keys(metafile.inputs);
  await build({ ...options, entryPoints: modules, bundle: false, splitting: false });
}

await Promise.all([
  buildForNode(),
  build({ ...common, entryPoints: ['src/dual/executor/executor-worker.ts'], outdir: 'dist/node' }),
  buildForBrowsers(),
]);

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], {
  stdio: 'inherit',
});
