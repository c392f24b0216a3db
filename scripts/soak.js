// Runs the model and stress tests long, with a new seed, and then checks that the heap stays flat.
import { execFileSync } from 'node:child_process';

const { WAITWISE_SEED = Date.now() % 2 ** 31, WAITWISE_SOAK = 30 } = process.env;
console.log(`WAITWISE_SEED=${WAITWISE_SEED} WAITWISE_SOAK=${WAITWISE_SOAK}`);

const node = (...args) =>
  execFileSync(process.execPath, args, {
    stdio: 'inherit',
    env: { ...process.env, WAITWISE_SEED, WAITWISE_SOAK },
  });
const tests = [
  'model',
  'groups',
  'test/http/read',
  'differential',
  'redis/faults',
  'test/core',
  'test/compat',
  'threads',
  'test/dual/runner',
];
node('node_modules/vitest/vitest.mjs', 'run', '--testTimeout=3600000', ...tests);
node('--expose-gc', 'test/soak/heap.js');
