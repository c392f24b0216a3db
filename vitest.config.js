import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { defineRunnerScripts } from './scripts/runner-scripts.js';

const source = (file) => fileURLToPath(new URL(`src/${file}`, import.meta.url));

// Tests in this process run the source. Child processes and workers run the built package.
export default defineConfig({
  define: defineRunnerScripts(),
  resolve: {
    alias: [
      { find: /^waitwise$/, replacement: source('entries/index.ts') },
      { find: /^waitwise\/(unplugin|register|vitest)$/, replacement: source('$1.ts') },
      { find: /^waitwise\/(.+)$/, replacement: source('entries/$1.ts') },
    ],
  },
  // So that `using` works on every Node.
  oxc: { target: 'es2022' },
  test: {
    include: ['test/**/*.test.ts'],
    // These are slow, and have their own packages and command.
    exclude: ['test/toolchains/**'],
    globalSetup: 'test/support/announce-skips.js',
    setupFiles: ['test/support/strict-throws.js', 'test/support/forget-primitives.js'],
    execArgv: ['--expose-gc'],
    // Many tests wait on other processes, so more workers than cores pay.
    maxWorkers: 3,
    testTimeout: 120_000,
    hookTimeout: 180_000,
  },
});
