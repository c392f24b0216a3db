// What real processes write: about a blocked loop, about I/O and threads, and on a terminal.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { logRecords, run, script, start } from '../support/child.js';

const env = { WAITWISE_DEBUG: '1', WAITWISE_STALL_AFTER: '200' };
const firstOutput = async (args, more) =>
  (await once(start(args, { env: { ...env, ...more } }).child.stderr, 'data'))[0];
const fixture = (name) => ['test/fixtures/troubled.js', name];

async function blockUntilReported(name) {
  const folder = mkdtempSync(join(tmpdir(), 'waitwise-blocked-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const UNBLOCK = join(folder, 'unblock');
  const program = start(fixture(name), { env: { UNBLOCK } });
  await once(program.child.stderr, 'data');
  writeFileSync(UNBLOCK, '');
  return program.exited;
}

describe('a blocked event loop', () => {
  test.each(['spin', 'microtasks'])(
    'is reported with its line while it lasts: %s',
    async (name) => {
      expect(JSON.parse(await firstOutput(fixture(name)))).toMatchObject({
        event: 'blocked',
        level: 40,
        threadId: 0,
        frames: expect.arrayContaining([expect.objectContaining({ function: name })]),
      });
    },
  );

  test('in a native call is reported while it lasts, without a line', async () => {
    expect(JSON.parse(await firstOutput(fixture('native'))).msg).toContain('native call');
  });

  test("reaches users' hooks only after the code that blocks", async () => {
    const { stdout, stderr } = await blockUntilReported('hooks');
    expect([stdout, logRecords(stderr).map(({ event }) => event)]).toEqual([
      'unblocked\nlogger blocked\nhook blocked\n',
      ['blocked'],
    ]);
  });

  test('is not blamed on the code that runs after it', async () => {
    const { code, stderr } = await blockUntilReported('lateInterrupt');
    expect(code).toBe(0);
    expect(stderr).toContain('lateInterrupt');
    expect(stderr).not.toContain('innocent');
  });

  test('is not blamed on the hook that hears of it at exit', async () => {
    const { stdout, stderr } = await blockUntilReported('hookAtExit');
    expect([stdout, logRecords(stderr).length]).toEqual(['hook\n', 1]);
  });

  test('is reported though the thread lost its core between reading two clocks', async () => {
    const [line] = await once(start(fixture('descheduled')).child.stderr, 'data');
    expect(JSON.parse(line)).toMatchObject({ event: 'blocked' });
  });

  test('is not reported under a fake clock', async () => {
    expect(await run(fixture('fakeClock'), { env })).toMatchObject({ code: 0, stderr: '' });
  });

  test('is not what a suspended process has', async () => {
    const program = start(script(`console.log('ready'); process.stdin.resume()`), { env });
    await program.nextLine();
    program.child.kill('SIGSTOP');
    await new Promise((resolve) => setTimeout(resolve, 600));
    program.child.kill('SIGCONT');
    program.child.stdin.end();
    expect(await program.exited).toMatchObject({ code: 0, stderr: '' });
  });
});

test('no query or argument of what a holder waits for is logged', async () => {
  const line = await firstOutput(fixture('secrets'), { WAITWISE_STALL_AFTER: '1000' });
  expect(line).not.toContain('hunter2');
  expect(JSON.parse(line).holders[0].waitsFor).toEqual([
    expect.stringMatching(/^fetch POST http:\/\/127.0.0.1:\d+\/login: no response yet$/),
    expect.stringMatching(/^child process sh, pid \d+: still running$/),
  ]);
});

test("a worker's record has its thread's id, and knows that a sibling is dead", async () => {
  expect(JSON.parse(await firstOutput(fixture('siblings')))).toMatchObject({
    event: 'stall',
    threadId: 3,
    deadThreads: [2],
  });
});

describe('the default output', () => {
  const hasScript = spawnSync('script', ['--version']).status === 0;
  const onTerminal = async (more) => {
    const command = `"${process.execPath}" examples/broken/never-released.js`;
    return (
      await run(['-qec', command, '/dev/null'], {
        command: 'script',
        env: { ...env, NO_COLOR: '', ...more },
      })
    ).stdout;
  };

  test.skipIf(!hasScript)(
    'on a terminal is text in colour, unless the environment says otherwise',
    async () => {
      const [coloured, plain, json] = await Promise.all(
        [{}, { NO_COLOR: '1' }, { WAITWISE_FORMAT: 'json' }].map(onTerminal),
      );
      expect(coloured).toContain('\x1b[1;33mwaitwise:\x1b[0m Semaphore "pool"');
      expect(plain).toMatch(
        /waitwise: Semaphore "pool" has not moved for .* \(1 holding, 1 waiting\)\r\n {2}1 holder .* examples\/broken\/never-released.js:7 lookUp/s,
      );
      expect(logRecords(json).map(({ event }) => event)).toContain('stall');
    },
  );

  test('in a pipe can be text too, and a bad format is named', async () => {
    const args = ['examples/stalled-checkout.js'];
    const more = { WAITWISE_STALL_AFTER: '1000', WAITWISE_FORMAT: 'text' };
    expect(await firstOutput(args, more)).toMatch(
      /2 holders are at +examples\/stalled-checkout.js:15 priceCart < \S+:20 postOrder/,
    );
    expect((await run(args, { env: { ...env, WAITWISE_FORMAT: 'xml' } })).stderr).toContain(
      'WAITWISE_FORMAT must be "json" or "text", got "xml"',
    );
  });
});
