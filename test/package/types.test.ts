import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { output, run } from '../support/child.js';
import { createConsumer, tool } from '../support/consumer.js';

let consumer, tarball, there;

beforeAll(() => {
  consumer = createConsumer();
  consumer.install((tarball = consumer.pack()));
  consumer.link('@types/node');
  there = { cwd: consumer.folder };
});
afterAll(() => consumer.remove());

describe.each(['typescript', 'typescript-5.2'])('with %s', (compiler) => {
  const tsc = (...args) =>
    output([tool(`${compiler}/bin/tsc`), '--strict', '--target', 'es2022', ...args], there);

  // With no library checks skipped and no types from Node, so our own declarations must stand alone.
  test.each([
    ['nodenext', 'nodenext'],
    ['esnext', 'bundler'],
  ])('the types hold under %s and %s', async (module, resolution) => {
    expect(
      await tsc(
        '--declaration',
        '--emitDeclarationOnly',
        '--rootDir',
        'ts',
        '--outDir',
        'declarations',
        '--module',
        module,
        '--moduleResolution',
        resolution,
        '--typeRoots',
        'none',
        'ts/types.ts',
      ),
    ).toBe('');
  });

  test.each([[[]], [['--experimentalDecorators']]])(
    'wrap is a decorator with %j',
    async (flags) => {
      await tsc(
        '--module',
        'nodenext',
        '--typeRoots',
        'none',
        '--rootDir',
        'ts',
        '--outDir',
        'out',
        ...flags,
        'ts/decorators.ts',
      );
      expect(await output(['out/decorators.js'], there)).toBe('free: 1,7 free: 0 2');
    },
  );
});

test('publint and arethetypeswrong find nothing', async () => {
  expect(await output([tool('.bin/publint'), 'run', tarball, '--strict'])).toContain('All good');
  expect(await run([tool('.bin/attw'), tarball])).toMatchObject({
    code: 0,
  });
});
