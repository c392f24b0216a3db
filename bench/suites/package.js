import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { buildRelease, fileIn, RELEASE } from '../release.js';

const hasRelease = buildRelease();

const importTime = (name) => async () => {
  const start = performance.now();
  await import(name);
  return performance.now() - start;
};

export default [
  {
    name: 'import of waitwise/primitives',
    unit: 'ms',
    rounds: 31,
    contenders: { waitwise: importTime('waitwise/primitives'), 'p-queue': importTime('p-queue') },
    targets: [{ against: ['p-queue'], speed: 1 / 1.1 }],
  },
  {
    name: 'import of waitwise',
    unit: 'ms',
    rounds: 31,
    // Both by their paths, since the release cannot be found by its name.
    contenders: Object.fromEntries(
      [['waitwise', 'present'], ...(hasRelease ? [[RELEASE, RELEASE]] : [])].map(
        ([name, version]) => [name, importTime(fileIn(version, 'dist/node/index.js'))],
      ),
    ),
    targets: [hasRelease ? { against: [RELEASE], speed: 1 } : {}],
  },
  {
    name: 'browser bundle of Semaphore, minified and gzipped',
    unit: 'bytes',
    rounds: 1,
    contenders: {
      async waitwise() {
        const { outputFiles } = await (
          await import('esbuild')
        ).build({
          stdin: {
            contents: "export { Semaphore } from 'waitwise'",
            resolveDir: fileURLToPath(new URL('.', import.meta.url)),
          },
          bundle: true,
          minify: true,
          format: 'esm',
          write: false,
        });
        return gzipSync(outputFiles[0].contents, { level: 9 }).length;
      },
    },
    targets: [{ atMost: 6000 }],
  },
];
