// The manual's examples, run as they stand on their pages.
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Linter } from 'eslint';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { dual, ProcessingQueue } from 'waitwise';
import { output, root } from '../support/child.js';

const folder = join(root, '.cache/manual');
mkdirSync(folder, { recursive: true });

/** Saves the first example after `heading` as a file. */
function example(page, heading = '') {
  const text = readFileSync(join(root, `docs/${page}.md`), 'utf8');
  const [, code] = /^```ts\n(.*?)^```/ms.exec(text.slice(text.indexOf(heading)));
  const file = join(folder, `${page}${heading.replace(/\W+/g, '-')}.mts`);
  writeFileSync(file, code);
  return { code, file };
}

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
