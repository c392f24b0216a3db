// The runner's two threads, an executor's workers and the loop watcher start from text that is built into the package, so that they need no
// file beside a user's bundle.
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

function bundle(name) {
  const { outputFiles } = buildSync({
    entryPoints: [fileURLToPath(new URL(`../src/${name}.ts`, import.meta.url))],
    bundle: true,
    format: 'iife',
    target: 'node20',
    minify: true,
    lineLimit: 200,
    write: false,
  });
  return outputFiles[0].text;
}

/** The `define` option that gives a bundler those scripts. */
export function defineRunnerScripts() {
  return {
    DAEMON_SCRIPT: '""',
    SUPERVISOR_SCRIPT: JSON.stringify(bundle('dual/runner/worker/supervisor')),
    WORKER_SCRIPT: JSON.stringify(bundle('dual/runner/worker/worker')),
    EXECUTOR_SCRIPT: JSON.stringify(bundle('dual/executor/executor-worker')),
    LOOP_WATCHER_SCRIPT: JSON.stringify(bundle('debug/loop/watcher-thread')),
  };
}
