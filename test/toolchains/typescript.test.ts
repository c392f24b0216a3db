import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { root } from '../support/child.js';
import { tool, useProject } from './project.js';

const PROGRAM = `import { Semaphore } from 'waitwise'; import { snapshot } from 'waitwise/debug';
  import { RedisMutex } from 'waitwise/redis'; import pLimit, { limitFunction, type LimitFunction } from 'waitwise/p-limit';
  import { limitFetch } from 'waitwise/http'; import { instrument } from 'waitwise/otel';
  import plugins from 'waitwise/unplugin'; import type {} from 'waitwise/register';
  import { Mutex } from 'waitwise/primitives'; import { Queue } from 'waitwise/queues'; import { map } from 'waitwise/tasks'; import { dual } from 'waitwise/dual';
  export const parts = () => map([new Queue()], dual(async () => 1), { semaphore: new Mutex() }) as unknown;
  export const later = () => [limitFetch(), instrument(), plugins.vite().name.length] as unknown;
  export const semaphore: Semaphore = new Semaphore(1);
  const limit: LimitFunction = pLimit(1);
  // @ts-expect-error a capacity is a number
  export const wrong = () => new Semaphore('1');
  void limit(() => console.log(semaphore.available, snapshot().enabled, RedisMutex.name, typeof limitFunction));`;

const project = useProject({
  'commonjs/package.json': '{}',
  'commonjs/main.ts': PROGRAM,
  'commonjs/old.ts': `import pLimit = require('waitwise/p-limit'); export const limit: pLimit.LimitFunction = pLimit(1);`,
  'commonjs/mixed.mts': `import { Semaphore } from 'waitwise'; import { semaphore } from './main.js'; export const same: Semaphore = semaphore;`,
  'module/main.ts': PROGRAM,
});

describe.each([
  ['5.2', join(root, 'node_modules/typescript-5.2')],
  ['5.9', tool('typescript')],
  ['6', tool('typescript-6')],
  ['7', join(root, 'node_modules/typescript')],
])('TypeScript %s', (version, compiler) => {
  const cases = [
    ['commonjs', 'commonjs', ['old.ts']],
    ['node16', 'commonjs', ['old.ts', 'mixed.mts']],
    ['nodenext', 'commonjs', ['old.ts', 'mixed.mts']],
    ['node16', 'module', []],
    ['nodenext', 'module', []],
    // It came with 5.4.
    ...(version === '5.2' ? [] : [['preserve', 'module', []]]),
  ];

  test.each(cases)(
    'compiles every entry with module %s in a %s project, and the result runs',
    async (module, folder, more) => {
      const outDir = `out-${version}-${module}`;
      const compilerOptions = {
        module,
        outDir,
        target: 'es2022',
        strict: true,
        declaration: true,
        types: [],
        rootDir: '.',
      };
      project.write({
        [`${folder}/tsconfig.json`]: JSON.stringify({
          compilerOptions,
          files: ['main.ts', ...more],
        }),
      });
      expect(await project.output([join(compiler, 'bin/tsc'), '-p', folder])).toBe('');
      expect(await project.output([`${folder}/${outDir}/main.js`])).toBe(
        '1 false RedisMutex function',
      );
    },
  );
});
