// Bundles each entry for Node, since Node takes about a millisecond for each file that it imports.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { defineRunnerScripts } from './runner-scripts.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const common = {
  bundle: true,
  format: 'esm',
  target: 'es2022',
  packages: 'external',
  splitting: true,
  logLevel: 'warning',
};

await Promise.all([
  build({
    ...common,
    entryPoints: ['src/index.ts', 'src/debug.ts', 'src/redis.ts', 'src/p-limit.ts'],
    outdir: 'dist/node',
    define: defineRunnerScripts(),
  }),
  build({ ...common, entryPoints: ['src/dual/executor-worker.ts'], outdir: 'dist/node' }),
  build({
    // One file for each module, which lets a bundler drop the most.
    ...common,
    bundle: false,
    splitting: false,
    entryPoints: [
      'api.ts',
      ...['core', 'primitives', 'queues', 'tasks', 'dual', 'compat'].map(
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
