import { chmodSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import module from 'node:module';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { output, script } from '../../../support/child.js';
import { project, writeFiles } from '../../../support/consumer.js';

const CACHE = `tmp/waitwise-cache-${process.getuid?.()}`;
const CALL = `console.log(dual.module('./lib.mjs', import.meta).answer.sync())`;

function setUp() {
  const cwd = project({ 'lib.mjs': 'export const answer = async () => 1', 'tmp/.keep': '' });
  const unset = { NODE_COMPILE_CACHE: undefined, NODE_DISABLE_COMPILE_CACHE: undefined };
  return {
    cwd,
    run: (code, env) =>
      output(script(code), { cwd, env: { TMPDIR: join(cwd, 'tmp'), ...unset, ...env } }),
    filesIn: (folder) =>
      readdirSync(join(cwd, folder), { recursive: true, withFileTypes: true }).filter(
        (entry) => entry.isFile() && entry.name !== '.keep',
      ),
  };
}

describe.runIf(module.enableCompileCache && process.getuid)("the runner's compile cache", () => {
  test('keeps what it loads, and never serves old code', async () => {
    const { cwd, run, filesIn } = setUp();
    expect(await run(CALL)).toBe('1');
    expect(filesIn(CACHE)).not.toEqual([]);
    writeFiles(cwd, { 'lib.mjs': 'export const answer = async () => 2' });
    const sources = `${CALL}; console.log(dual(async () => 3).sync(), dual(async () => 4).sync())`;
    expect([await run(sources), await run(sources)]).toEqual(['2\n3 4', '2\n3 4']);
  });

  test("is not switched on in the caller's thread", async () => {
    const code = `${CALL}; console.log(process.getBuiltinModule('module').getCompileCacheDir())`;
    expect(await setUp().run(code)).toBe('1\nundefined');
  });

  test.each([{ NODE_DISABLE_COMPILE_CACHE: '1' }, { NODE_V8_COVERAGE: 'coverage' }])(
    'writes nothing with %o',
    async (env) => {
      const { run, filesIn } = setUp();
      expect(await run(CALL, env)).toBe('1');
      expect(filesIn('tmp')).toEqual([]);
    },
  );

  test.each([
    ['that others can write to', (path) => (mkdirSync(path), chmodSync(path, 0o777))],
    ['that is a link', (path) => (mkdirSync(`${path}-2`, 0o700), symlinkSync(`${path}-2`, path))],
  ])('uses no folder %s', async (_, prepare) => {
    const { cwd, run, filesIn } = setUp();
    prepare(join(cwd, CACHE));
    expect(await run(CALL)).toBe('1');
    expect(filesIn('tmp')).toEqual([]);
  });

  test('is done without where there is no temporary folder', async () => {
    const { cwd, run } = setUp();
    expect(await run(CALL, { TMPDIR: join(cwd, 'lib.mjs') })).toBe('1');
  });
});
