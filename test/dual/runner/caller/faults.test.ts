import { describe, expect, test } from 'vitest';
import { output, run, script, start } from '../../../support/child.js';
import { project } from '../../../support/consumer.js';

/** Makes the faulty call between two good ones, and reports how it ended. */
async function provoke(call, flags = []) {
  const code = `const ok = dual(async () => (globalThis.calls = (globalThis.calls ?? 0) + 1)), outer = 1;
    ok.sync();
    let error;
    try { ${call} } catch (thrown) { error = thrown }
    console.log(JSON.stringify({ ...error, isOurs: error instanceof WaitwiseError, message: error.message, cause: error.cause?.message, next: ok.sync() }))`;
  return JSON.parse(await output([...flags, ...script(code)]));
}

const later = (fault) => `dual(async () => new Promise(() => setTimeout(() => { ${fault} }, 10)))`;

describe.each(['.sync()', '.start().result({ sync: true })'])(
  'with no timeout, a call blocked in %s throws',
  (block) => {
    // `next` is 2 where the runner lived on, and 1 where a new one took over.
    test.each([
      [
        'a syntax error',
        `dual.module('./test/fixtures/broken/syntax.js', import.meta).f`,
        { code: 'WORKER_LOAD_FAILED', cause: expect.stringContaining('Unexpected token'), next: 2 },
      ],
      [
        'a missing module',
        `dual.module('./missing.js', import.meta).f`,
        { code: 'WORKER_LOAD_FAILED', message: expect.stringContaining('missing.js'), next: 2 },
      ],
      [
        'process.exit',
        `dual(async () => process.exit(7))`,
        { code: 'WORKER_EXITED', message: expect.stringContaining('code 7'), next: 1 },
      ],
      [
        'process.exit with no listeners left',
        `dual(async () => (process.removeAllListeners(), process.exit(7)))`,
        { code: 'WORKER_EXITED', message: expect.stringContaining('code 7'), next: 1 },
      ],
      [
        'an exit after an error that it handled',
        later(`process.once('uncaughtException', () => process.exit(7)); throw new Error('boom')`),
        { code: 'WORKER_EXITED', message: expect.stringContaining('code 7'), next: 1 },
      ],
      [
        'an error that its handler throws again',
        later(
          `process.on('uncaughtException', (error) => { throw error }); throw new Error('boom')`,
        ),
        { code: 'WORKER_EXITED', cause: 'boom', next: 1 },
      ],
      [
        'an uncaught error',
        later(`throw new Error('boom')`),
        { code: 'WORKER_EXITED', cause: 'boom', next: 1 },
      ],
      [
        'an unhandled rejection',
        later(`Promise.reject(new Error('boom'))`),
        { code: 'WORKER_EXITED', cause: 'boom', next: 1 },
      ],
      // In large pieces: with small ones, Node 24 aborts the process from any worker.
      [
        'a full heap',
        `dual(async () => { for (const all = []; ; ) all.push(Array(100_000).fill({})) })`,
        { code: 'WORKER_OUT_OF_MEMORY', next: 1 },
      ],
      ['a promise that never settles', later(''), { code: 'NEVER_SETTLES', next: 2 }],
      [
        'a result that cannot cross',
        `dual(async () => ({ list: [() => {}] }))`,
        {
          code: 'NOT_CLONEABLE',
          message: expect.stringMatching(/^the result of .* result\.list\[0] is a function/),
          next: 2,
        },
      ],
      [
        'a Response as the result',
        `dual(async () => new Response('x'))`,
        { code: 'NOT_CLONEABLE', next: 2 },
      ],
      [
        'an outer variable',
        `dual(async function load() { return outer })`,
        {
          code: 'NOT_SELF_CONTAINED',
          message: expect.stringMatching(
            /^dual function "load" uses "outer", which is defined outside it\.\nPass \{ module: import\.meta }/,
          ),
          next: 2,
        },
      ],
      [
        'import.meta in the source form',
        `dual(async () => import.meta.url)`,
        { code: 'NOT_SELF_CONTAINED', message: expect.stringContaining('"import.meta"'), next: 2 },
      ],
    ])('for %s', async (_, fn, expected) => {
      expect(await provoke(fn + block, ['--max-old-space-size=64'])).toMatchObject({
        name: 'WorkerError',
        isOurs: true,
        ...expected,
      });
    });
  },
);

test('an argument that cannot cross is named', async () => {
  expect(await provoke('ok.sync(1, { onDone() {} })')).toMatchObject({
    code: 'NOT_CLONEABLE',
    message: expect.stringContaining('arguments[1].onDone is a function'),
    next: 2,
  });
});

test('a module that calls its own function as it loads gets an error, not endless threads', async () => {
  expect(await provoke(`await import('./test/fixtures/calls-itself-on-load.js')`)).toMatchObject({
    code: 'WORKER_LOAD_FAILED',
    message: expect.stringContaining('top-level code of its own module'),
  });
});

test('a preload that fails in the worker is reported', async () => {
  const preload = `data:text/javascript,import { isMainThread } from 'node:worker_threads'; if (!isMainThread) throw new Error('main only')`;
  const code = `try { dual.module('node:os', import.meta).type.sync() } catch (error) { console.log(error.code, error.cause.message) }`;
  expect(await output(['--import', preload, ...script(code)])).toMatch(
    /^WORKER_(LOAD_FAILED|EXITED) main only$/,
  );
});

describe('a timeout', () => {
  test.each(['f({ sync: true, timeout: 100 })', 'await f({ sync: false, timeout: 100 })'])(
    'ends an endless loop in %s, and the runner is replaced',
    async (call) => {
      const code = `const f = dual(async () => { for (;;); }, { thread: 'worker' }); ${call}`;
      expect(await provoke(code)).toMatchObject({ name: 'TimeoutError', code: 'TIMEOUT', next: 1 });
    },
  );

  test.each([
    [
      'before the runner is up',
      `await dual.shutdown(); dual(async () => { for (;;); })({ sync: true, timeout: 1 })`,
    ],
    [
      'before the loop begins',
      `const cells = new Int32Array(new SharedArrayBuffer(4));
      const late = dual(async (cells) => { await new Promise((resolve) => setTimeout(resolve, 200)); Atomics.store(cells, 0, 1); Atomics.notify(cells, 0); for (;;); });
      try { late(cells, { sync: true, timeout: 20 }) } finally { Atomics.wait(cells, 0, 0) }`,
    ],
    [
      'while waiting for a future',
      `dual(async () => { for (;;); }).start().result({ sync: true, timeout: 50 })`,
    ],
    [
      'of a signal',
      `await dual(async () => { for (;;); }, { thread: 'worker' })({ sync: false, signal: AbortSignal.timeout(50) })`,
    ],
  ])('%s does not leave the next call behind an endless loop', async (_, call) => {
    expect(await provoke(call)).toMatchObject({ next: 1 });
  });

  test('ends a slow call, whose late reply reaches no later call', async () => {
    const code = `const slow = dual(async () => new Promise((resolve) => { globalThis.finish = resolve; setTimeout(() => {}, 60000) }));
      const later = dual(async (n) => { globalThis.finish?.('late'); await new Promise(setImmediate); return n });
      later.sync(0);
      try { slow({ sync: true, timeout: 50 }) } catch (error) { console.log(error.code) }
      console.log(later.sync(1), later.sync(2))`;
    expect(await output(script(code))).toBe('TIMEOUT\n1 2');
  });

  test('that is shorter than the start of the runner does not keep it from starting', async () => {
    const code = `const f = dual(async () => 'up');
      for (;;) try { console.log(f({ sync: true, timeout: 5 })); break } catch (error) { if (error.code !== 'TIMEOUT') throw error }`;
    expect(await output(script(code))).toBe('up');
  });
});

test.each([
  [
    'while this thread runs',
    `await new Promise((resolve) => { const timer = setInterval(() => {}, 1e3); process.once('warning', () => resolve(clearInterval(timer))) })`,
  ],
  ['while this thread is busy', 'Atomics.wait(cells, 0, 0)'],
])('a worker that dies idle %s causes a warning, and the next call works', async (_, wait) => {
  const code = `const cells = new Int32Array(new SharedArrayBuffer(4));
    dual(async (cells) => { process.on('exit', () => (Atomics.store(cells, 0, 1), Atomics.notify(cells, 0))); setTimeout(() => { throw new Error('idle death') }, 20) }).sync(cells);
    ${wait};
    console.log(dual(async () => 'fresh').sync())`;
  const { stdout, stderr } = await run(script(code));
  expect([stdout, stderr]).toEqual([
    'fresh\n',
    expect.stringMatching(/between calls, the sync runner died of an uncaught error: idle death/),
  ]);
});

test.each(['"text"', 'new Map()'])(
  'a worker that dies before its answer %s has been read causes a warning too',
  async (answer) => {
    // A debug hook runs inside the blocked call, and keeps this thread there until the worker has ended.
    const code = `import { enableDebug } from 'waitwise/debug';
      const cells = new Int32Array(new SharedArrayBuffer(8));
      const onEvent = ({ event }) => {
        if (event !== 'slow') return;
        Atomics.store(cells, 0, 1); Atomics.notify(cells, 0);
        Atomics.wait(cells, 1, 0); Atomics.wait(cells, 1, 1, 300);
      };
      enableDebug({ logger: false, stallAfter: 50, onEvent });
      const answer = dual(async (cells) => {
        Atomics.wait(cells, 0, 0);
        process.on('exit', () => (Atomics.store(cells, 1, 1), Atomics.notify(cells, 1)));
        setTimeout(() => { throw new Error('late death') });
        return ${answer};
      }).sync(cells);
      console.log(Boolean(answer), dual(async () => 'fresh').sync())`;
    const { stdout, stderr } = await run(script(code));
    expect([stdout, stderr]).toEqual(['true fresh\n', expect.stringContaining('late death')]);
  },
);

test('an async call on the runner may be settled by a later one, and fails if none can come', async () => {
  const code = `const wait = dual(async () => new Promise((resolve) => (globalThis.finish = resolve)), { thread: 'worker' });
    const first = wait();
    await new Promise((resolve) => setTimeout(resolve, 400));
    dual(async () => globalThis.finish('settled')).sync();
    console.log(await first, await wait().catch((error) => error.code))`;
  expect(await output(script(code))).toBe('settled NEVER_SETTLES');
});

describe('Ctrl-C while blocked', () => {
  const interrupt = async (setUp) => {
    const hang = `dual(async () => { await new Promise((resolve) => setTimeout(resolve, 300)); console.log('blocked'); await new Promise((resolve) => setTimeout(resolve, 1e6)) })`;
    const program = start(
      script(`${setUp}; try { ${hang}.sync() } catch (error) { console.log(error.code) }`),
    );
    await program.nextLine();
    program.child.kill('SIGINT');
    return program.exited;
  };

  test('ends the process', async () => {
    expect(await interrupt('')).toMatchObject({ signal: 'SIGINT' });
  });

  test("runs the program's own listener, and ends the call", async () => {
    expect(await interrupt(`process.on('SIGINT', () => console.log('listener'))`)).toMatchObject({
      code: 0,
      stdout: 'blocked\nlistener\nINTERRUPTED\n',
    });
  });
});

test('console output is in order and survives process.exit, and process.env is current', async () => {
  const code = `const say = dual(async (text) => { console.log(text, process.env.MOOD); console.error('x'.repeat(200000)); process.env.REPLY = text });
    for (const mood of ['a', 'b']) { console.log('main'); process.env.MOOD = mood; say.sync('runner') }
    console.log(process.env.REPLY);
    process.exit(0)`;
  const { stdout, stderr } = await run(script(code));
  expect([stdout, stderr.length]).toEqual(['main\nrunner a\nmain\nrunner b\nrunner\n', 400_002]);
});

test("sync calls work from the user's own threads, a getter and a comparator, and fetch from another process", async () => {
  const code = `import { Worker } from 'node:worker_threads'; import { once } from 'node:events';
    import { startServer } from './examples/servers/start.js';
    const server = await startServer('limited');
    const size = dual(async (url) => (await (await fetch(url)).text()).length);
    console.log({ get size() { return size.sync(server.url) } }.size, ['ccc', 'a', 'bb'].sort((a, b) => size.sync(server.url + '/' + a) - size.sync(server.url + '/' + b)).join());
    server.stop();
    const source = "import('waitwise').then(({ dual }) => require('worker_threads').parentPort.postMessage(dual(async (n) => 2 * n).sync(require('worker_threads').workerData)))";
    const replies = [1, 2, 3].map((workerData) => once(new Worker(source, { eval: true, execArgv: [], workerData }), 'message'));
    console.log((await Promise.all(replies)).join())`;
  expect(await output(script(code))).toBe('13 a,bb,ccc\n2,4,6');
});

test("the runner's timers are served during a long run of calls", async () => {
  const code = `const ticks = dual(async () => { globalThis.timer ??= setInterval(() => globalThis.ticks++, 1); return (globalThis.ticks ??= 0) });
    while (ticks.sync() < 50); console.log('served')`;
  expect(await output(script(code))).toBe('served');
});

test('warmUp starts the runner, and shutdown ends it', async () => {
  const code = `process.on('worker', (worker) => { console.log('up'); worker.on('exit', () => console.log('down')) });
    await dual.shutdown(); await dual.warmUp(); console.log(dual(async () => 1).sync()); await dual.shutdown(); await new Promise(setImmediate); console.log('done')`;
  expect(await output(script(code))).toBe('up\n1\ndown\ndone');
});

describe.each([
  ['its caller', []],
  ['its supervisor, because of a preload', ['--require', 'node:os']],
])('a worker that is owned by %s', (_, flags) => {
  const FILL = 'for (const all = []; ; ) all.push(Array(100_000).fill({}))';
  const outputOf = (code) => output(['--max-old-space-size=64', ...flags, ...script(code)]);

  test.each([
    ['process.exit(3)', 'WORKER_EXITED'],
    [FILL, 'WORKER_OUT_OF_MEMORY'],
  ])('fails blocked and awaited calls after %s', async (fault, code) => {
    const printed = await outputOf(`const f = dual(async () => { ${fault} }, { thread: 'worker' });
      try { f.sync() } catch (error) { console.log(error.code) }
      await f().catch((error) => console.log(error.code))`);
    expect(printed).toBe(`${code}\n${code}`);
  });

  test('gives back its permits to a caller that is blocked on something else', async () => {
    const printed =
      await outputOf(`const semaphore = new SharedSemaphore(1), isHeld = new Int32Array(new SharedArrayBuffer(4));
      const hold = dual(async (handle, isHeld) => {
        (await import('waitwise')).SharedSemaphore.from(handle).tryAcquire();
        Atomics.store(isHeld, 0, 1); Atomics.notify(isHeld, 0);
        ${FILL}
      }, { thread: 'worker' });
      hold(semaphore.handle, isHeld).catch((error) => console.log(error.code));
      Atomics.wait(isHeld, 0, 0);
      semaphore.acquire({ sync: true }); console.log('acquired')`);
    expect(printed).toBe('acquired\nWORKER_OUT_OF_MEMORY');
  });
});

test('a required preload that fails in the worker is reported with its cause', async () => {
  const folder = project({
    'main-only.cjs': `if (!require('worker_threads').isMainThread) throw new Error('main only')`,
  });
  const code = `try { dual(async () => {}).sync() } catch (error) { console.log(error.code, error.cause.message) }`;
  expect(await output(['--require', './main-only.cjs', ...script(code)], { cwd: folder })).toBe(
    'WORKER_LOAD_FAILED main only',
  );
});

test('a missing or wrong reference to a module is told what to pass', async () => {
  const cwd = project({
    'lib.cjs': `const outer = 1; exports.f = require('waitwise').dual(async () => outer, { module })`,
  });
  const code = `const { f } = await import('./lib.cjs');
    for (const call of [f.sync, () => dual.module('prettier')]) try { call() } catch (error) { console.log(error.message) }`;
  expect(await output(script(code), { cwd })).toMatch(
    /In CommonJS, pass __filename.*\nthe second argument of dual.module must be import.meta/,
  );
});

test('a supervisor that cannot start costs neither the worker nor the report of its exit', async () => {
  const code = `import fs from 'node:fs';
    const count = dual(async (ms) => { await new Promise((resolve) => setTimeout(resolve, ms)); return (globalThis.calls = (globalThis.calls ?? 0) + 1) }, { thread: 'worker' });
    const exit = dual(async () => process.exit(3));
    count.sync(0);
    fs.mkdirSync('gone'); process.chdir('gone'); fs.rmdirSync('../gone');
    console.log(count.sync(900), await count(300));
    try { exit.sync() } catch (error) { console.log(error.code) }`;
  expect(await output(script(code), { cwd: project({}) })).toBe('2 3\nWORKER_EXITED');
});

test("the worker's event loop does not run dry between calls, when it would take no request", async () => {
  const code = `const drains = dual(async () => {
      if (globalThis.drains === undefined) process.on('beforeExit', () => globalThis.drains++);
      return (globalThis.drains ??= 0);
    }, { thread: 'worker' });
    const nap = () => new Promise((resolve) => setTimeout(resolve, 30));
    drains.sync(); await nap(); await drains(); await nap();
    console.log(drains.sync())`;
  expect(await output(script(code))).toBe('0');
});

test('a runner that is stuck after Ctrl-C is replaced', async () => {
  const code = `process.on('SIGINT', () => {});
    const cell = new Int32Array(new SharedArrayBuffer(4));
    // It presses Ctrl-C until its caller has heard, and then spins.
    const stuck = dual(async (heard) => { while (Atomics.wait(heard, 0, 0, 1000) === 'timed-out') process.kill(process.pid, 'SIGINT'); for (;;); });
    try { stuck.sync(cell) } catch (error) { console.log(error.code) }
    Atomics.store(cell, 0, 1); Atomics.notify(cell, 0);
    console.log(dual(async () => 'next').sync())`;
  expect(await output(script(code))).toBe('INTERRUPTED\nnext');
});
