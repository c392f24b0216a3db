// That `waitwise inspect` leaves no inspector open. Each test looks only at its own children, on ports that it has chosen.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { targetOf } from '../../src/cli/process/find.js';
import { run, start } from '../support/child.js';
import { command, newFolder, ownPort, reportOn, SHAPES, startHung } from '../support/hangs.js';

const PLAIN = `${SHAPES}/plain.js`;

function withQuestions(program) {
  const ask = async (line) => (
    program.child.stdin.write(`${line}\n`),
    JSON.parse(await program.nextLine())
  );
  return { ...program, ask, isOpen: async () => (await ask('traces')).isOpen };
}

async function startPlain(args, options) {
  const program = withQuestions(start(args, options));
  await program.isOpen();
  return program;
}

/** Node writes to stderr whenever a signal opens an inspector. */
async function expectNoSignal({ child, exited }) {
  child.stdin.end();
  expect((await exited).stderr).toBe('');
}

describe.each([
  ['/proc', []],
  ['ps and lsof', ['--import', `./${SHAPES}/as-on-macos.js`]],
])('asking %s', (_, way) => {
  const inspect = (...args) => run([...way, ...command('inspect', ...args)]);

  test("a script's own arguments are not taken for flags, and a flag's value not for the script", async () => {
    const preload = join(newFolder(), 'a b.cjs');
    writeFileSync(preload, '');
    const args = ['--inspect-port=0.0.0.0:1', '--disable-sigusr1', '--inspect-publish-uid=stderr'];
    const { child, isOpen } = await startPlain([
      '-r',
      preload,
      '--no-warnings',
      await ownPort(),
      '--expose-gc',
      PLAIN,
      ...args,
    ]);
    expect(await inspect(child.pid)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('priceCart'),
    });
    expect(await isOpen()).toBe(false);
  });

  test.each([
    ['a flag', '--inspect-publish-uid', (flag) => [[flag, '--inspect-publish-uid', 'stderr']]],
    [
      'NODE_OPTIONS',
      '--inspect-publish-uid',
      (flag) => [[flag], { NODE_OPTIONS: '--no-warnings --inspect-publish-uid=stderr' }],
    ],
    ['a title', 'hidden by its title', (flag) => [[flag, '--title=shop']]],
  ])(
    'no signal is sent if %s may keep the inspector from being closed',
    async (_how, text, setUp) => {
      const [flags, env] = setUp(await ownPort());
      const program = await startPlain([...flags, PLAIN], { env });
      expect(await inspect(program.child.pid)).toMatchObject({
        code: 7,
        stderr: expect.stringContaining(text),
      });
      await expectNoSignal(program);
    },
  );

  test('a wrapper is not signalled, and its Node children are named without their arguments', async () => {
    const line = `"${process.execPath}" ${await ownPort()} ${PLAIN} --token=hunter2; true`;
    const shell = await startPlain(['-c', line], { command: 'sh' });
    const [{ pid }] = targetOf(shell.child.pid).descendants();
    const { code, stderr } = await inspect(shell.child.pid);
    expect([code, stderr]).toEqual([
      3,
      expect.stringContaining(`Node processes below it: ${pid} (${PLAIN}).`),
    ]);
    await expectNoSignal(shell);
  });

  test("the inspectors that a cluster's primary opens in its workers are closed", async () => {
    const primary = withQuestions(
      await startHung([`${SHAPES}/cluster.js`, await ownPort(), await ownPort()]),
    );
    const { stdout } = await inspect(primary.child.pid);
    for (const pid of JSON.parse(primary.firstLine)) expect(stdout).toContain(`${pid} (`);
    await vi.waitFor(
      async () => expect(await primary.ask('?')).toEqual([false, false, false]),
      20_000,
    );
    primary.child.stdin.end();
    expect((await primary.exited).stderr.match(/Debugger listening/g)).toHaveLength(3);
  });
});

test('a blocked primary does not signal its workers again when its loop turns', async () => {
  const GO_ON = join(newFolder(), 'go on');
  const primary = withQuestions(
    await startHung([`${SHAPES}/cluster.js`, await ownPort()], { env: { GO_ON } }),
  );
  await primary.ask('block');
  expect((await reportOn(primary.child.pid)).blocked).toBeDefined();
  writeFileSync(GO_ON, '');
  await vi.waitFor(async () => expect(await primary.ask('?')).toEqual([false, false]), 20_000);
  for (const _ of [1, 2, 3]) expect(await primary.ask('?')).toEqual([false, false]);
});

test('a primary is not signalled if one of its workers would listen beyond loopback', async () => {
  const unsafe = (await ownPort()).replace('127.0.0.1', '0.0.0.0');
  const primary = await startHung([`${SHAPES}/cluster.js`, unsafe]);
  expect(await run(command('inspect', primary.child.pid))).toMatchObject({
    code: 7,
    stderr: expect.stringMatching(/its cluster worker \d+ would listen on "0.0.0.0"/),
  });
  await expectNoSignal(primary);
});

test('npm is not signalled, and the Node process of its script is named', async () => {
  const folder = newFolder();
  const scripts = { start: `node ${await ownPort()} ${join(process.cwd(), PLAIN)}` };
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ scripts }));
  const env = { npm_config_update_notifier: 'false', NODE_OPTIONS: await ownPort() };
  const npm = await startPlain(['start', '--silent'], { command: 'npm', cwd: folder, env });
  expect((await run(command('inspect', npm.child.pid))).stderr).toMatch(
    /Node processes below it: \d+ \(.*plain.js\)/,
  );
  await expectNoSignal(npm);
});

test.each([
  ['PORT=3000', 0],
  ['NODE_OPTIONS=--no-warnings', 7],
])('an --env-file with %s gives the exit code %i', async (text, code) => {
  const file = join(newFolder(), '.env');
  writeFileSync(file, text);
  const { child } = await startPlain([await ownPort(), `--env-file=${file}`, PLAIN]);
  expect((await run(command('inspect', child.pid))).code).toBe(code);
});

test('a sealed process object and an odd socket cost neither the report nor the closing', async () => {
  const { child, ask, isOpen } = await startPlain([await ownPort(), PLAIN]);
  await ask('meddle');
  expect([(await reportOn(child.pid)).stacks[0].count, await isOpen()]).toEqual([16, false]);
});

describe('several inspections at once', () => {
  test('all get their report, and the last closes the inspector', async () => {
    const { child, isOpen } = await startPlain([await ownPort(), PLAIN]);
    const reports = await Promise.all([1, 2, 3].map(() => reportOn(child.pid)));
    expect(reports.map(({ stacks }) => stacks[0].count)).toEqual([16, 16, 16]);
    await vi.waitFor(async () => expect(await isOpen()).toBe(false), 20_000);
  });

  async function startWatching(program, count) {
    const watcher = start(command('inspect', program.child.pid, '--for', 600));
    await vi.waitFor(
      async () => expect((await program.ask('traces')).visitors).toHaveLength(count),
      20_000,
    );
    return watcher;
  }

  test('the one that opened it leaves it to another that still looks', async () => {
    const program = await startPlain([await ownPort(), PLAIN]);
    const watchers = [await startWatching(program, 1), await startWatching(program, 2)];
    const seen = [];
    for (const { child, exited } of watchers) {
      child.kill('SIGINT');
      seen.push((await exited).code, await program.isOpen());
    }
    expect(seen).toEqual([130, true, 130, false]);
  });

  test('Ctrl-C does not wait for a native call, and the inspector is closed after that call', async () => {
    const GO_ON = join(newFolder(), 'go on');
    const program = await startPlain([await ownPort(), PLAIN], { env: { GO_ON } });
    const { child, exited } = await startWatching(program, 1);
    await program.ask('untilToldOtherwise');
    child.kill('SIGINT');
    expect((await exited).code).toBe(130);
    writeFileSync(GO_ON, '');
    await program.nextLine();
    await vi.waitFor(async () => expect(await program.isOpen()).toBe(false), 20_000);
  });

  test('the next one closes what a killed one has left open', async () => {
    const program = await startPlain([await ownPort(), PLAIN]);
    const { child, exited } = await startWatching(program, 1);
    child.kill('SIGKILL');
    await exited;
    await reportOn(program.child.pid);
    expect(await program.isOpen()).toBe(false);
  });
});

const UNSHARE = ['--pid', '--fork', '--kill-child'];

describe.runIf(spawnSync('unshare', [...UNSHARE, 'true']).status === 0)('PID namespaces', () => {
  test('a process inside another one is inspected by the PID that it has here', async () => {
    const wrapper = await startPlain([...UNSHARE, process.execPath, await ownPort(), PLAIN], {
      command: 'unshare',
    });
    const [{ pid }] = targetOf(wrapper.child.pid).descendants();
    expect(await reportOn(pid)).toMatchObject({ pid, stacks: [{ count: 16 }] });
    expect(await wrapper.isOpen()).toBe(false);
  });

  test('nothing is signalled where /proc shows the PIDs of another one', async () => {
    const program = await startPlain([await ownPort(), PLAIN]);
    const args = [...UNSHARE, process.execPath, ...command('inspect', program.child.pid)];
    expect(await run(args, { command: 'unshare' })).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('another PID namespace'),
    });
    await expectNoSignal(program);
  });
});
