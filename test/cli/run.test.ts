import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { run, start } from '../support/child.js';
import { command, marked, newFolder, SHAPES } from '../support/hangs.js';

const node = process.execPath;
const under = (...args) => command('run', '--', ...args);
const evaluating = (code, ...options) =>
  command('run', ...options, '--', node, '--input-type=module', '-e', code);
const stateOf = (pid) =>
  existsSync(`/proc/${pid}`)
    ? /State:\s+(\w)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]
    : 'Z';

describe('it stands in for its command', () => {
  test('stdio, arguments, NODE_OPTIONS and the exit code pass, and its folder is removed', async () => {
    const code = `process.stdin.pipe(process.stdout); console.error(process.argv[1], process.title); process.exitCode = 42`;
    const env = { NODE_OPTIONS: '--title=given', TMPDIR: newFolder() };
    const { child, exited } = start(command('run', node, '-e', code, '--', '--help'), { env });
    child.stdin.end('some input');
    expect(await exited).toEqual({
      code: 42,
      signal: null,
      stdout: 'some input',
      stderr: '--help given\n',
    });
    expect(readdirSync(env.TMPDIR)).toEqual([]);
  });

  test('it dies of the signal that ends its command', async () => {
    expect(await run(under('sh', '-c', 'kill -HUP $$'))).toMatchObject({
      signal: 'SIGHUP',
      stderr: '',
    });
  });

  test.each(['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR2'])(
    '%s reaches the command once',
    async (signal) => {
      const code = `let count = 0; process.on('${signal}', () => console.log(++count));
      process.stdin.resume().on('end', () => process.exit(count)); console.log('up')`;
      const { child, nextLine, exited } = start(evaluating(code));
      await nextLine();
      child.kill(signal);
      await nextLine();
      child.stdin.end();
      expect((await exited).code).toBe(1);
    },
  );

  test('Ctrl-Z stops the command, and killing it leaves no process behind', async () => {
    const { child, nextLine } = start(
      evaluating('setInterval(() => {}, 1e6); console.log(process.pid)'),
    );
    const pid = await nextLine();
    for (const [signal, state] of [
      ['SIGTSTP', 'T'],
      ['SIGCONT', 'S'],
      ['SIGKILL', 'Z'],
    ]) {
      child.kill(signal);
      await vi.waitFor(
        () => expect([stateOf(child.pid), stateOf(pid)]).toEqual([state, state]),
        20_000,
      );
    }
  });

  test('on a terminal, the command reads it, and Ctrl-C gets a report', async () => {
    const code = `async function ask() { await new Promise((got) => process.stdin.once("data", got)); }
      console.log("up"); await ask(); console.log("terminal:", process.stdin.isTTY); await ask();`;
    const line = `exec "${node}" "${command()[0]}" run -- "${node}" --input-type=module -e '${code}'`;
    const { child, nextLine, exited } = start(['-qec', line, '/dev/null'], {
      command: 'script',
      env: { NO_COLOR: '1' },
    });
    await nextLine();
    child.stdin.write('yes\n');
    while (!(await nextLine()).includes('terminal'));
    child.stdin.write('\x03');
    expect(await exited).toMatchObject({
      code: 130,
      stdout: expect.stringMatching(/terminal: true.*1 × .* ask < /s),
    });
  });

  test('a signal that also comes by way of npm is passed on once, after the report', async () => {
    const code = `let count = 0; process.on('SIGINT', () => console.log(++count));
      console.log('up'); await new Promise((resolve) => process.stdin.resume().on('end', resolve)); process.exit(count)`;
    const { child, nextLine, exited } = start(evaluating(code));
    await nextLine();
    child.kill('SIGINT');
    await new Promise((resolve) => setImmediate(resolve));
    child.kill('SIGINT');
    await nextLine();
    child.stdin.end();
    expect(await exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('1 async stack'),
    });
  });

  test('the command may empty the folder of temporary files', async () => {
    const line = 'rm -r "$TMPDIR"/waitwise-run-*; sleep 0.3; exit 5';
    expect(await run(under('sh', '-c', line), { env: { TMPDIR: newFolder() } })).toMatchObject({
      code: 5,
      stderr: '',
    });
  });

  test('a program that is not there is named', async () => {
    expect(await run(under('no-such-program'))).toMatchObject({
      code: 127,
      stderr: 'waitwise: there is no program "no-such-program".\n',
    });
  });
});

describe('a silent exit', () => {
  test('of a process further down is reported here, and not in the output that its parent reads', async () => {
    const inner = 'async function lost() { await new Promise(() => {}); } lost();';
    const code = `import { spawnSync } from 'node:child_process';
      console.log(spawnSync(process.execPath, ['-e', '${inner}'], { encoding: 'utf8' }).output.join(''))`;
    expect(await run(evaluating(code))).toMatchObject({
      code: 0,
      stdout: '\n',
      stderr: expect.stringMatching(
        /1 async stack left when process \d+ ran out of work.*\n +1 × .* lost\n$/,
      ),
    });
  });

  test("names a primitive's holder and waiter, and not a wait that is expected", async () => {
    const code = `import { AsyncEvent, Mutex, Queue } from 'waitwise';
      const [mutex, event, queue] = (globalThis.all = [new Mutex({ name: 'm' }), new AsyncEvent(), new Queue()]);
      const again = mutex.wrap(async function twice() { await again(); });
      async function shutdown() { await event.wait({ expected: true }); }
      async function consume() { await queue.get(); }
      again(); shutdown(); consume();`;
    expect((await run(evaluating(code))).stderr).toMatch(
      /^.*\n +1 × .* twice +holds Mutex "m", waits for Mutex "m"\n$/,
    );
  });

  test.each([
    ['an uncaught error', 'setTimeout(() => { throw new Error("own"); });', 1],
    [
      'process.exit() in a listener of beforeExit',
      'process.on("beforeExit", () => process.exit());',
      0,
    ],
  ])('is not what %s is', async (_, ending, code) => {
    const { stderr, ...rest } = await run(
      evaluating(`(async () => await new Promise(() => {}))(); ${ending}`),
    );
    expect([rest.code, stderr]).toEqual([code, expect.not.stringContaining('waitwise')]);
  });

  test("at a top-level await is reported even on an unref'd timer", async () => {
    const { code, stderr } = await run(
      evaluating('await new Promise((resolve) => setTimeout(resolve, 1e6).unref())'),
    );
    expect([code, stderr]).toEqual([13, expect.stringMatching(/1 × .*eval1]:1/)]);
  });

  test.each([
    ['a loop that has a way out', 'for (;;) { if (await never()) break; }'],
    [
      'an endless loop that takes a lock',
      'const acquire = never; while (true) { await acquire(); }',
    ],
    ['the second await of an endless loop', 'for (;;) { await 1;\nawait never(); }'],
    [
      'a wait beside a timer that is not its own',
      'const p = never(); setTimeout(() => {}, 1e6).unref(); await p;',
    ],
    [
      'a call that began before an unrelated sleep',
      'const a = stuck(), b = new Promise((go) => setTimeout(go)); await a;',
    ],
  ])('in %s is reported', async (_, body) => {
    const file = `${newFolder()}/app.js`;
    const helpers = 'const never = () => new Promise(() => {}), stuck = async () => await never();';
    writeFileSync(file, `${helpers}\nasync function main() { ${body} }\nmain();`);
    expect((await run(under(node, file))).stderr).toMatch(/1 × .* main\n/);
  });
});

test('SIGTERM names the line that opened each thing that keeps a process alive, below a shell too', async () => {
  const file = `${SHAPES}/never-exits.js`;
  const { child, nextLine, exited } = start(under('sh', '-c', `"${node}" ${file}; true`));
  await nextLine();
  child.kill('SIGTERM');
  const { signal, stderr } = await exited;
  const kept = /Kept alive by:\n((?: .*\n)+)/.exec(stderr)[1].trim().split('\n');
  const told = kept.map((line) =>
    line
      .trim()
      .replace(/ (on|to|of) \d.*,| \(.*\),/, ',')
      .replace(`${SHAPES}/`, ''),
  );
  const opened = (what, mark) => `${what}, opened at ${marked(file, mark)}`;
  expect(told.toSorted()).toEqual([
    opened('a child process', 'child'),
    opened('a connection to the server', 'server'),
    opened('a server', 'server'),
    opened('a socket', 'socket'),
    opened('a worker thread', 'worker'),
    opened('an interval', 'interval'),
  ]);
  expect([signal, stderr]).toEqual(['SIGTERM', expect.not.stringContaining('secret-argument')]);
});

test('a process whose loop is blocked is named, and Ctrl-C still ends it', async () => {
  const { child, nextLine, exited } = start(evaluating('console.log(process.pid); for (;;);'));
  const pid = await nextLine();
  child.kill('SIGINT');
  expect(await exited).toMatchObject({
    signal: 'SIGINT',
    stderr: expect.stringContaining(`process ${pid} does not answer`),
  });
});

test('--after reports a function that stays silent once, and not one that goes on after a blocked loop', async () => {
  const code = `let isOver = false;
    async function silent() { await new Promise((resolve) => process.stdin.resume().on('end', resolve)); isOver = true; }
    async function busy() { while (!isOver) await new Promise((resolve) => setImmediate(resolve)); }
    async function caller() { await busy(); }
    silent(); caller();
    setTimeout(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400), 50);`;
  const { child, exited } = start(evaluating(code, '--after', 0.3));
  child.stderr.once('data', () => child.stdin.end());
  expect(await exited).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(
      /^waitwise: 1 async stack not resumed for 300 ms in .*\n +1 × .* silent\b.*\nKept alive by/,
    ),
  });
});
