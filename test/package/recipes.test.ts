// The manual's examples, run as they stand on their pages.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { Linter } from 'eslint';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { dual, ProcessingQueue, Queue } from 'waitwise';
import { fakeClock, manual, range, settle } from '../support/async-tools.js';
import { output } from '../support/child.js';
import { example } from '../support/manual.js';
import { debugging } from '../support/observe.js';
import { overload } from '../support/overload.js';

const recipe = (title) => import(example('recipes', `## ${title}`).file);

test.each([
  'guarantees',
  'primitives',
  'rates',
  'queues',
  'tasks',
  'dual',
  'write-once',
  'inline',
  'errors',
])('the first example of %s prints what its comment says', async (page) => {
  const { code, file } = example(page);
  const [, promised] = /console\.log\(.*\/\/ (.*)$/m.exec(code);
  const flags = ['--import', 'waitwise/register', '--import', 'tsx'];
  expect(await output([...flags, file], { env: { NO_COLOR: '1' } })).toBe(promised);
});

describe('the HTTP server', () => {
  test('sheds a flood while no work ends, serves another tenant, and drops those who have gone', async () => {
    const [{ service }, work] = [await recipe('An HTTP server under load'), manual()];
    const app = service(work.fn);
    const address = await app.listen({ host: '127.0.0.1', port: 0 });
    onTestFinished(() => (app.server.closeAllConnections(), app.close()));
    // No wait times out, so a 503 can only be a refusal.
    fakeClock();
    const replies = [];
    const ask = (tenant, id) =>
      get(`${address}/${tenant}/${id}`, { agent: false }, (response) =>
        replies.push([tenant, response.resume().statusCode]),
      ).on('error', () => {});
    const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });
    const flood = range(120).map((id) => ask('flood', id));
    await until(() => replies.length === 108);
    ask('quiet', 0);
    await until(() => work.calls.length === 5);
    for (const request of flood) request.destroy();
    await until(
      () => new Promise((resolve) => app.server.getConnections((_, n) => resolve(n === 1))),
    );
    await settle();
    for (const n of range(5)) await work.finish(n, {});
    await until(() => replies.length === 109);
    expect(replies).toEqual([...range(108).map(() => ['flood', 503]), ['quiet', 200]]);
    expect(work.calls).toHaveLength(5);
  });

  test('keeps its limits and its memory at ten times its capacity', async () => {
    const { flooded, before, after } = await overload(2000);
    const statuses = (name) =>
      new Set(flooded.filter(({ tenant }) => tenant === name).map(({ status }) => status));
    expect([statuses('flood'), statuses('quiet')]).toEqual([
      new Set([200, 503, 'gone']),
      new Set([200]),
    ]);
    expect(after).toMatchObject({ startedForGone: 0, mostRunning: 5 });
    expect(after.heap - before.heap).toBeLessThan(2e6);
  });
});

test('batches grow while a write runs, and the rest is written after the close', async () => {
  const { writeInBatches } = await recipe('Writing in batches');
  const [rows, work] = [new Queue(), manual()];
  const written = writeInBatches(rows, work.fn);
  for (const row of range(131)) rows.tryPut(row);
  rows.close();
  await settle();
  for (const n of range(3)) await work.finish(n);
  await written;
  expect(work.items().map((batch) => batch.length)).toEqual([1, 100, 30]);
});

test("the log names the pool's deadlock", async () => {
  const { pool } = await recipe('A database pool');
  const { clock, events } = debugging();
  const withConnection = pool(['one', 'two']);
  const transfer = () =>
    withConnection(async () => (await null, await withConnection(async () => {})));
  const transfers = Promise.allSettled([transfer(), transfer()]);
  await clock.tickAsync(300);
  expect(events[0]).toMatchObject({ event: 'deadlock', name: 'db' });
  expect(events[0].message).toContain('recipes.test.ts');
  await clock.tickAsync(30_000);
  await transfers;
});

test('the crawler shares a request, and repeats a refused one', async () => {
  let requests = 0;
  const server = createServer((_, response) =>
    response.writeHead(++requests === 1 ? 429 : 200, { 'retry-after': '0' }).end('page'),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { pages } = await recipe('A polite crawler');
  const url = `http://127.0.0.1:${server.address().port}`;
  expect([await Promise.all([pages.add(url), pages.add(url)]), requests]).toEqual([
    ['page', 'page'],
    2,
  ]);
});

test('the budget gets back what a call did not use', async () => {
  const { budget, withinBudget } = await recipe('An LLM budget');
  await withinBudget(8000, async () => ({ tokens: 10 }));
  expect([7991, 7990].map((output) => budget.tryAcquire({ weight: { output } }))).toEqual([
    false,
    true,
  ]);
});

test('the pool gets its connection back after a failure', async () => {
  const withConnection = (await recipe('A database pool')).pool(['only']);
  const [failed, next] = await Promise.allSettled([
    withConnection(() => Promise.reject(new Error())),
    withConnection(async (one) => one),
  ]);
  expect([failed.status, next.value]).toEqual(['rejected', 'only']);
});

test('a shutdown aborts what outlasts its grace', async () => {
  const { shutDown } = await recipe('Graceful shutdown');
  const queue = new ProcessingQueue((hangs, { signal }) => hangs && once(signal, 'abort'), {
    workers: 2,
  });
  const jobs = Promise.allSettled([queue.add(false), queue.add(true)]);
  await shutDown(queue, 10);
  expect((await jobs).map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
});

afterAll(dual.shutdown);
test('the lint rule reports only what is not formatted', async () => {
  const { formatted } = await recipe('A lint rule');
  const config = { plugins: { own: { rules: { formatted } } }, rules: { 'own/formatted': 2 } };
  expect(
    ['a = 1;\n', 'a  =  1'].map((text) => new Linter().verify(text, config, 'a.js').length),
  ).toEqual([0, 1]);
});

describe('with fake timers', () => recipe('Tests with fake timers').then(() => {}));
