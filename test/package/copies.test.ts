// Two copies of the package in one process, as when two dependencies each install their own.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { logRecords, output, root, run } from '../support/child.js';
import { project } from '../support/consumer.js';

function withTwoCopies(code) {
  const cwd = project({
    'main.mjs': `import * as a from 'waitwise'; import * as b from 'other';
      import * as debugA from 'waitwise/debug'; import * as debugB from 'other/debug';
      const codeOf = (call) => { try { return call() } catch (error) { return error.code } };
      ${code}`,
  });
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(cwd, 'node_modules/other', part), { recursive: true });
  return cwd;
}

const printed = async (code) =>
  JSON.parse(await output(['main.mjs'], { cwd: withTwoCopies(code) }));

test("they know each other's errors, but not a subclass for its base", async () => {
  const code = `const error = await new a.AsyncEvent().wait({ timeout: 1 }).catch((error) => error);
    class Own extends b.TimeoutError {}
    console.log(JSON.stringify([a.TimeoutError === b.TimeoutError, ...[b.TimeoutError, b.WaitwiseError, b.ClosedError, Own].map((Class) => error instanceof Class), new Own('') instanceof a.TimeoutError, new Own('') instanceof Own]))`;
  expect(await printed(code)).toEqual([false, true, true, false, false, true, true]);
});

test('they share limits, steps, contexts and executors, also in sync calls', async () => {
  const code = `const semaphore = new a.Semaphore(1);
    const echo = async (...args) => args;
    const [f, g] = [a, b].map(({ dual }) => dual(echo, { semaphore, thread: 'worker' }));
    const future = f.start(1);
    const results = [g.sync(2), future.result({ sync: true })];
    results.push(a.dual(function* (n) { return yield* g.step(n) }).map([3], { sync: true }), await a.map([4], g));
    results.push(await b.dual((n) => n, { executor: new a.Executor() })(5));
    await semaphore.acquire();
    const mutex = new a.SharedMutex();
    await mutex.acquire();
    results.push(codeOf(() => g.sync()), codeOf(() => b.SharedMutex.from(mutex.handle).acquire({ sync: true, timeout: 5000 })));
    console.log(JSON.stringify(results))`;
  expect(await printed(code)).toEqual([[2], [1], [[3]], [[4]], 5, 'DEADLOCK', 'DEADLOCK']);
});

test('they have one debug daemon, which sees a cycle through both', async () => {
  const code = `const [x, y] = [new a.Mutex({ name: 'x' }), new b.Mutex({ name: 'y' })];
    for (const [first, second] of [[x, y], [y, x]]) void first.run(async () => (await null, await second.run(() => {})));
    await new Promise(setImmediate);
    console.log([debugA, debugB].map(({ snapshot }) => snapshot().primitives.length).join())`;
  const { stdout, stderr } = await run(['main.mjs'], {
    cwd: withTwoCopies(code),
    env: { WAITWISE_DEBUG: '1' },
  });
  const records = logRecords(stderr);
  expect([stdout, records.map(({ event }) => event)]).toEqual([
    '2,2\n',
    ['deadlock', 'abandoned', 'abandoned'],
  ]);
  expect(records[0].cycle.map(({ waitsAt }) => waitsAt)).toEqual(
    Array(2).fill(expect.stringContaining('main.mjs')),
  );
});
