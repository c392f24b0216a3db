// The declarations count as CommonJS, which both kinds of module can import. So a program that mixes
// the two sees one `Semaphore` type. Each entry gets a thin ES module in front of them.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';

const P_LIMIT = {
  'p-limit.d.ts': `export * from './entries/p-limit.js';\nexport { default } from './entries/p-limit.js';`,
  'p-limit.d.mts': `export { limitFunction, pLimit as default, type LimitFunction, type Options } from './compat/p-limit.js';`,
  'p-limit.d.cts': `import compat = require('./compat/p-limit.js');
declare const pLimit: typeof compat.pLimit & { default: typeof compat.pLimit; limitFunction: typeof compat.limitFunction };
declare namespace pLimit {
  type LimitFunction = compat.LimitFunction;
  type Options = compat.Options;
}
export = pLimit;`,
};

export function buildTypes(entries) {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], {
    stdio: 'inherit',
  });
  const files = {
    'package.json': '{ "type": "commonjs" }',
    ...Object.fromEntries(
      entries.flatMap((name) =>
        ['d.ts', 'd.mts'].map((kind) => [
          `${name}.${kind}`,
          `export * from './entries/${name}.js';`,
        ]),
      ),
    ),
    'vitest.d.mts': `export * from './vitest.js';`,
    ...P_LIMIT,
  };
  for (const [name, text] of Object.entries(files))
    writeFileSync(`dist/types/${name}`, `${text}\n`);
}
