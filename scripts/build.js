// Bundles each entry for Node, since Node takes about a millisecond for each file that it imports.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { defineRunnerScripts } from './runner-scripts.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const LRU_NOTICE =
  '/*! waitwise includes lru-cache, under <https://blueoakcouncil.org/license/1.0.0>. */';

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
    entryPoints: ['src/index.ts', 'src/debug.ts', 'src/redis.ts', 'src/p-limit.ts'],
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
  const load = ({ path }) => ({
    contents: shared.join('') + readFileSync(path, 'utf8'),
    loader: 'ts',
  });
  const filter = /[\\/]src[\\/](index|debug|redis|p-limit)\.ts$/;
  await build({
    ...options,
    plugins: [{ name: 'one-chunk', setup: ({ onLoad }) => onLoad({ filter }, load) }],
  });
}

await Promise.all([
  buildForNode(),
  build({ ...common, entryPoints: ['src/dual/executor/executor-worker.ts'], outdir: 'dist/node' }),
  build({
    // One file for each module, which lets a bundler drop the most.
    ...common,
    bundle: false,
    splitting: false,
    entryPoints: [
      'api.ts',
      ...['core', 'primitives', 'mapping', 'queues', 'tasks', 'dual', 'compat'].map(
        (folder) => `${folder}/**/*.ts`,
      ),
    ].map((path) => `src/${path}`),
    outdir: 'dist/browser',
    define: { SUPERVISOR_SCRIPT: '""', WORKER_SCRIPT: '""' },
  }),
]);

execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], {
  stdio: 'inherit',
});
