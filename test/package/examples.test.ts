import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../examples/servers/start.js';
import { logRecords, output, root, run } from '../support/child.js';

test('the main example gets no 429, makes a sync call, and logs the line that holds the mutex', async () => {
  const file = join(root, 'examples/crawl.js');
  const { code, stdout, stderr } = await run([file]);
  expect([code, stdout]).toEqual([
    0,
    "300 URLs in 240 requests: { 'status 200': 300 }\nsync call: 200\nreport written\n",
  ]);
  const line =
    readFileSync(file, 'utf8')
      .split('\n')
      .findIndex((text) => text.includes('report.acquire()')) + 1;
  expect(logRecords(stderr)).toMatchObject([
    { event: 'stall', msg: expect.stringContaining(`${file}:${line}:`) },
    { event: 'recovered' },
  ]);
});

test('the main example takes URLs, from a server that does answer 429', async () => {
  const server = await startServer('limited');
  onTestFinished(server.stop);
  expect(await output(['examples/crawl.js', server.url, server.url, 'no url'])).toContain(
    "3 URLs in 2 requests: { failed: 1, 'status 200': 2 }",
  );
  for (let status; status !== 429;) {
    const responses = await Promise.all(
      Array.from({ length: 200 }, () => fetch(server.url, { method: 'HEAD' })),
    );
    status = Math.max(...responses.map((response) => response.status));
  }
});

test('against a flaky server, each item ends once, and no more than the workers are in flight', async () => {
  const { results, errors, mostInFlight, retried } = JSON.parse(
    await output(['examples/flaky-api.js']),
  );
  expect([results, errors.map((text) => parseInt(text))]).toEqual([
    92,
    [0, 1, 25, 26, 50, 51, 75, 76],
  ]);
  expect(mostInFlight).toBeLessThanOrEqual(4);
  expect(retried).toBeGreaterThanOrEqual(38);
});

test.each(['sync', 'async'])('one client serves the %s script', async (mode) => {
  expect((await output([`examples/client/${mode}.js`])).split('\n')).toEqual([
    'token-1',
    'Emma, Dracula, Middlemarch, Ulysses, Beloved, Kindred, Solaris',
    'EMMA, DRACULA, MIDDLEMARCH',
    'token-1',
  ]);
});

test('a budget of tokens is freed by settling', async () => {
  expect(await output(['examples/token-budget.js'])).toMatch(/^40 answers\. .* in (5\d|60) s\.$/);
});

test('one body loads a config both ways', async () => {
  expect(await output(['--import', 'waitwise/register', 'examples/config/main.js'])).toBe(
    '{ port: 8080, retries: 3 }\n{ port: 8080, retries: 3 }',
  );
});
