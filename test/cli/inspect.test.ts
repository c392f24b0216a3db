// Each test looks only at its own child, on a port that it has chosen.
import { getEventListeners, once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { attach } from '../../src/cli/connection/attach.js';
import { targetOf } from '../../src/cli/process/find.js';
import { run, start } from '../support/child.js';
import { command, newFolder } from '../support/hangs.js';
import { freePort } from '../support/redis-server.js';

const UNHARMED = { isOpen: false, isDebugging: false };

async function target(flagsFor = (port) => [`--inspect-port=127.0.0.1:${port}`], env) {
  const port = await freePort();
  const program = start([...flagsFor(port), 'test/fixtures/inspected.js'], { env: env?.(port) });
  const begin = (action) => (program.child.stdin.write(`${action}\n`), program.nextLine());
  const ask = async (action) => (await begin(action), JSON.parse(await program.nextLine()));
  await ask('stuck');
  const inspect = (...args) => run(command('inspect', program.child.pid, ...args));
  return { ...program, port, begin, ask, inspect };
}

describe.runIf(process.platform === 'linux')('waitwise inspect', () => {
  test('shows what is stuck first, with true counts, and leaves the process as it was', async () => {
    const { inspect, ask } = await target();
    const { code, stdout } = await inspect();
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(
        /loop turns.\nNot moving: Semaphore "db" \(2 holding, 3 waiting\)\n\nSemaphore "db".*ProcessingQueue "moving".*Kept alive by: .*timer/s,
      ),
    ]);
    expect(stdout).toContain(
      '3 waiting since before debugging began, line and age unknown (function findOrder)',
    );
    expect((await inspect('--mermaid')).stdout).toMatch(
      /^flowchart LR\n.*db.*2 holding, 3 waiting/,
    );
    expect([await ask('state'), await ask('finish')]).toEqual([UNHARMED, 1]);
  });

  test.each([
    ['spin', false],
    ['syncCall', true],
  ])('names the line that blocks the loop: %s', async (name, isSyncCall) => {
    const { inspect, begin } = await target();
    await begin(name);
    // Twice, since the first must have closed its inspector while the loop was blocked.
    for (const more of [[], ['--for', 0.1]]) {
      const { blocked, primitives } = JSON.parse((await inspect('--json', ...more)).stdout);
      expect([blocked.isSyncCall, blocked.frames[0].function, primitives.length]).toEqual([
        isSyncCall,
        name,
        2,
      ]);
    }
  });

  test('asking a busy process again and again piles up no listeners, of which Node would warn', async () => {
    const { child, port } = await target();
    const { channel, detach } = await attach(targetOf(child.pid), port);
    const { signal } = new AbortController();
    for (let n = 0; n < 12; n++) expect(await channel.evaluate(`${n}`, { signal })).toBe(n);
    await detach();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('the inspector stays closed when a blocked loop turns again', async () => {
    const GO_ON = join(newFolder(), 'go on');
    const { inspect, begin, nextLine, ask } = await target(undefined, () => ({ GO_ON }));
    await begin('untilToldOtherwise');
    expect((await inspect()).stdout).toMatch(/blocked at .* untilToldOtherwise/);
    writeFileSync(GO_ON, '');
    await nextLine();
    for (const _ of [1, 2]) await ask('finish');
    expect(await ask('state')).toEqual(UNHARMED);
  });

  test('gives the full report if debugging is on there, and leaves it on', async () => {
    const { inspect, ask } = await target(undefined, () => ({ WAITWISE_DEBUG: '1' }));
    expect((await inspect()).stdout).toMatch(/now at .*inspected.js:\d+:\d+ findOrder/);
    expect(await ask('state')).toEqual({ isOpen: false, isDebugging: true });
  });

  test('--for finds stalls and new lines, writes a trace, and turns debugging off', async () => {
    const { inspect, ask } = await target();
    const folder = newFolder();
    await ask('more');
    const { events, primitives } = JSON.parse(
      (await inspect('--for', 1.5, '--json', '--trace', join(folder, 'trace'))).stdout,
    );
    expect(events).toContainEqual(
      expect.objectContaining({ event: 'stall', name: 'db', holding: 2 }),
    );
    expect(primitives.find(({ name }) => name === 'db').waiters.at(-1).site).toContain(
      'inspected.js',
    );
    expect(JSON.parse(readFileSync(join(folder, 'trace'), 'utf8')).traceEvents).toContainEqual(
      expect.objectContaining({ name: 'hold ProcessingQueue "moving"' }),
    );
    expect(await ask('state')).toEqual(UNHARMED);
  });

  test('Ctrl-C closes the inspector, and turns debugging off', async () => {
    const { child, ask } = await target();
    const inspecting = start(command('inspect', child.pid, '--for', 600));
    await vi.waitFor(
      async () => expect(await ask('state')).toEqual({ isOpen: true, isDebugging: true }),
      20_000,
    );
    inspecting.child.kill('SIGINT');
    expect([(await inspecting.exited).code, await ask('state')]).toEqual([130, UNHARMED]);
  });

  test('a process that ends meanwhile is not held', async () => {
    const { child, ask, inspect, exited } = await target();
    const inspected = inspect('--for', 600);
    await vi.waitFor(async () => expect((await ask('state')).isDebugging).toBe(true), 20_000);
    child.stdin.end();
    expect([(await exited).code, await inspected]).toMatchObject([
      0,
      { code: 8, stderr: expect.stringContaining('has ended') },
    ]);
  });

  test('an inspector that was open stays open', async () => {
    const { inspect, ask } = await target((port) => [`--inspect=127.0.0.1:${port}`]);
    expect([(await inspect()).code, (await ask('state')).isOpen]).toEqual([0, true]);
  });

  test('an inspector that opens only after a native call is closed too', async () => {
    const { inspect, begin, nextLine, ask, child } = await target();
    const opened = once(child.stderr, 'data');
    await begin('native');
    const { code } = await inspect();
    await Promise.all([opened, nextLine()]);
    expect([0, 8]).toContain(code);
    await vi.waitFor(async () => expect(await ask('state')).toEqual(UNHARMED), 20_000);
  });

  test('a title hides the flags, so the port must be given', async () => {
    const { inspect, ask, port } = await target();
    await ask('title');
    expect(await inspect()).toMatchObject({ code: 7, stderr: expect.stringContaining('--port') });
    expect([(await inspect('--port', port)).code, await ask('state')]).toEqual([0, UNHARMED]);
  });

  describe('sends no signal', () => {
    async function expectRefusal({ inspect, ask, child, exited }, code, text) {
      expect(await inspect()).toMatchObject({
        code,
        stdout: '',
        stderr: expect.stringContaining(text),
      });
      expect(await ask('state')).toEqual(UNHARMED);
      child.stdin.end();
      expect((await exited).stderr).toBe('');
    }

    test.each([
      ['a flag', (port) => ['--inspect-port', `0.0.0.0:${port}`], undefined],
      ['NODE_OPTIONS', () => [], (port) => ({ NODE_OPTIONS: `--inspect-port=[::]:${port}` })],
    ])('if by %s the inspector would listen beyond loopback', async (_, flags, env) =>
      expectRefusal(await target(flags, env), 7, 'not only on loopback'),
    );

    test('if the port is taken, and does not talk to what has it', async () => {
      const [program, onConnection] = [await target(), vi.fn()];
      const server = createServer(onConnection).listen(program.port, '127.0.0.1');
      onTestFinished(() => void server.close());
      await expectRefusal(program, 5, `port ${program.port}`);
      expect(onConnection).not.toHaveBeenCalled();
    });

    test.runIf(process.allowedNodeEnvironmentFlags.has('--disable-sigusr1'))(
      'under --disable-sigusr1',
      async () =>
        expectRefusal(
          await target((port) => ['--disable-sigusr1', `--inspect-port=${port}`]),
          6,
          '--disable-sigusr1',
        ),
    );

    test('to a process that is not Node, or has ended', async () => {
      const { child, exited } = start([], { command: 'cat' });
      expect(await run(command('inspect', child.pid))).toMatchObject({
        code: 3,
        stderr: expect.stringContaining('is not Node'),
      });
      child.stdin.end();
      expect((await exited).code).toBe(0);
      // No PID is this high.
      expect(await run(command('inspect', 2 ** 30))).toMatchObject({
        code: 3,
        stderr: expect.stringContaining('no process'),
      });
    });
  });

  test('a process without waitwise gets a report too, and its inspector is closed', async () => {
    const code = `process.stdin.on('data', () => console.log(require('inspector').url())); console.log('ready')`;
    const { child, nextLine } = start([`--inspect-port=${await freePort()}`, '-e', code]);
    await nextLine();
    expect(await run(command('inspect', child.pid))).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Kept alive by: stdin'),
    });
    child.stdin.write('\n');
    expect(await nextLine()).toContain('undefined');
  });
});

test('--help explains it, and bad arguments point there', async () => {
  expect(await run(command('--help'))).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('waitwise inspect PID'),
  });
  const none = 2 ** 30;
  for (const args of [
    ['look'],
    ['inspect'],
    ['inspect', 0],
    ['inspect', '-1'],
    ['inspect', none, '--for', 'x'],
    ['inspect', none, '--port', 70_000],
    ['inspect', none, '--jsno'],
    ['run'],
    ['run', '--'],
    ['run', '--after', 'soon', '--', 'true'],
    ['run', '--afterr', '--', 'true'],
  ])
    expect(await run(command(...args))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--help'),
    });
});
