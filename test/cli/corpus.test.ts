// Programs that hang on real libraries, and do not load waitwise. Their marks are model-labelled.
import { readdirSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { targetOf } from '../../src/cli/process/find.js';
import { run, start } from '../support/child.js';
import { command, lineOf, marked, ownPort, reportOn, startHung } from '../support/hangs.js';
import { hasPostgres, startPostgres } from '../support/postgres-server.js';

const FOLDER = 'test/fixtures/hangs';
const stuck = readdirSync(`${FOLDER}/stuck`).filter(
  (name) => !name.startsWith('pg-') || hasPostgres || process.env.WAITWISE_TEST_ALL,
);

/** A plain `inspect` cannot see these: nothing can settle their promises, or those have two handlers. */
const NEED_MORE = [
  'async-mutex-opposite-transfers.cjs',
  'generic-pool-leak-on-error.js',
  'p-limit-server-lost-slots.js',
  'web-stream-never-closed.js',
];

let postgres;
beforeAll(async () => (postgres = hasPostgres ? await startPostgres() : undefined));
afterAll(() => postgres?.stop());

const linesIn = (report) =>
  [report, ...report.workers].flatMap(({ stacks }) =>
    stacks.map(({ frames }) => lineOf(frames[0])),
  );

/** Matches a row of the text whose innermost line is the marked one. */
const rowAt = (file) => new RegExp(`×  \\S*${marked(file, 'hangs here')}\\b`);

describe.each(stuck.filter((name) => !name.includes('-exits')))('%s', (name) => {
  const file = `${FOLDER}/stuck/${name}`;
  const options = () => ({ env: { PGPORT: postgres?.port } });

  test.skipIf(NEED_MORE.includes(name))('inspect names its line', async () => {
    const { child } = await startHung([file], options());
    expect(linesIn(await reportOn(child.pid))).toContain(marked(file, 'hangs here'));
  });

  test('under run, inspect --deep names its line, and so does Ctrl-C', async () => {
    const port = await ownPort();
    const { child, nextLine, exited } = start(
      command('run', '--', process.execPath, port, file),
      options(),
    );
    await nextLine();
    const { pid } = targetOf(child.pid)
      .descendants(1)
      .find(({ isNode }) => isNode);
    // One of the programs sets its title, which hides its flags.
    const report = await reportOn(pid, '--deep', '--port', port.split(':')[1]);
    expect(linesIn(report)).toContain(marked(file, 'hangs here'));
    child.kill('SIGINT');
    expect(await exited).toMatchObject({
      signal: 'SIGINT',
      stderr: expect.stringMatching(rowAt(file)),
    });
  });
});

test.each(stuck.filter((name) => name.includes('-exits')))(
  'run names the line behind the exit of %s',
  async (name) => {
    const file = `${FOLDER}/stuck/${name}`;
    const [{ code }, followed] = await Promise.all([
      run([file]),
      run(command('run', '--', process.execPath, file)),
    ]);
    expect(followed).toMatchObject({
      code,
      stdout: '',
      stderr: expect.stringMatching(rowAt(file)),
    });
  },
);

test.each(readdirSync(`${FOLDER}/healthy`))(
  'run adds nothing to the output of %s',
  async (name) => {
    expect(await run(command('run', '--', process.execPath, `${FOLDER}/healthy/${name}`))).toEqual({
      code: 0,
      signal: null,
      stdout: 'done\n',
      stderr: '',
    });
  },
);
