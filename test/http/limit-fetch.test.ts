// Over real HTTP on loopback.
import { get } from 'node:http';
import { request as octokit } from '@octokit/request';
import axios from 'axios';
import OpenAI from 'openai';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ProcessingQueue, RateLimiter } from 'waitwise';
import { AdaptiveRateLimiter, limitFetch, readRateLimit } from 'waitwise/http';
import { range, track } from '../support/async-tools.js';
import { hasNginx, startNginx } from '../support/limited-servers.js';
import { serve } from '../support/serve.js';

const refusal = [429, { 'retry-after-ms': 5 }];
const reset = (request) => request.socket.resetAndDestroy();
const stream = () => new Blob(['x']).stream();
const post = { method: 'POST', body: 'x' };

test.each([
  ['a refused POST', refusal, (url) => [url, post], 2, 200],
  ['a refused Request with a body', refusal, (url) => [new Request(url, post)], 2, 200],
  ['a PUT after 502', [502], (url) => [url, { method: 'put', body: 'x' }], 2, 200],
  ['a DELETE after a reset', reset, (url) => [url, { method: 'DELETE', body: 'x' }], 2, 200],
  ['a POST after 503', [503, { 'retry-after': 0 }], (url) => [url, post], 1, 503],
  ['a POST after a reset', reset, (url) => [url, post], 1, 'fetch failed'],
  ['a PUT after 500', [500], (url) => [url, { ...post, method: 'PUT' }], 1, 500],
  [
    'a refused stream',
    refusal,
    (url) => [url, { ...post, body: stream(), duplex: 'half' }],
    1,
    429,
  ],
  [
    'a refused Request with a stream',
    refusal,
    (url) => [new Request(url, { ...post, body: stream(), duplex: 'half' })],
    1,
    429,
  ],
])('%s is sent as often as is safe', async (_, answer, argumentsFor, count, outcome) => {
  const { url, seen } = await serve(answer);
  const { value } = await track(limitFetch()(...argumentsFor(url))).done;
  expect([value.status ?? value.message, seen]).toEqual([
    outcome,
    Array(count).fill(expect.stringMatching(/ x$/)),
  ]);
});

test('it frees the bodies that it discards, and gives the last response whole', async () => {
  const closed = vi.fn();
  const endless = (_, response) =>
    response
      .on('close', closed)
      .writeHead(...refusal)
      .write('more');
  const { url } = await serve(endless, refusal);
  const response = await limitFetch({ retry: 2 })(url);
  expect([response.status, await response.json()]).toEqual([429, { ok: true }]);
  await vi.waitFor(() => expect(closed).toHaveBeenCalled(), 10_000);
});

test('a request holds its place until its headers arrive, and goes as it was when it was made', async () => {
  const { url, seen } = await serve((_, response) => response.write('more'));
  const [fetch, address, body] = [limitFetch({ concurrency: 1 }), new URL(url), new Uint8Array(1)];
  await Promise.all(
    [1, 2].map(
      (n) => (
        (address.search = `page=${n}`),
        fetch(address, { method: 'POST', body: body.fill(48 + n) })
      ),
    ),
  );
  expect(seen).toEqual(['POST /?page=1 1', 'POST /?page=2 2']);
});

test('a server that asks for a wait holds up no other, and its waiters can abort', async () => {
  const [slow, quick] = [await serve([429, { 'retry-after': 200 }]), await serve()];
  const [fetch, controller] = [limitFetch({ concurrency: 1 }), new AbortController()];
  const held = range(2).map(() => track(fetch(slow.url, { signal: controller.signal })).done);
  await vi.waitFor(() => expect(slow.seen).toHaveLength(1), 10_000);
  expect((await fetch(quick.url)).status).toBe(200);
  controller.abort('enough');
  expect([(await Promise.all(held)).map(({ value }) => value), slow.seen.length]).toEqual([
    ['enough', 'enough'],
    1,
  ]);
});

test('key parts one origin, and a wait past maxWait fails at once', async () => {
  const { url, seen } = await serve([429, { 'retry-after': 301 }]);
  const fetch = limitFetch({ key: (request) => request.headers.get('tenant') });
  const as = (tenant) => track(fetch(url, { headers: { tenant } })).done;
  const { value: error } = await as('a');
  expect([error.code, await error.response.json()]).toEqual(['RATE_LIMITED', { ok: true }]);
  expect([(await as('a')).value.code, (await as('b')).value.status, seen.length]).toEqual([
    'RATE_LIMITED',
    200,
    2,
  ]);
});

test('a rate that is given holds too, and bad options are named', async () => {
  const { url } = await serve();
  const once = { limit: 1, per: 600_000 };
  for (const rate of [
    once,
    { max: once },
    new RateLimiter(once),
    new AdaptiveRateLimiter({ max: once }),
  ]) {
    const fetch = limitFetch({ rate });
    await fetch(url);
    await expect(fetch(url, { signal: AbortSignal.timeout(150) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
  }
  for (const option of ['concurrency', 'rate', 'retry', 'key', 'maxWait', 'fetch', 'typo'])
    expect(() => limitFetch({ [option]: 'x' })).toThrow(option);
  await expect(limitFetch()('no url')).rejects.toThrow('Failed to parse URL');
});

describe('real clients', () => {
  test('openai takes it as its fetch', async () => {
    const { url, seen } = await serve(refusal, refusal);
    const client = new OpenAI({ apiKey: 'none', baseURL: url, maxRetries: 0, fetch: limitFetch() });
    expect(await client.chat.completions.create({ model: 'm', messages: [] })).toEqual({
      ok: true,
    });
    expect(seen).toEqual(Array(3).fill('POST /chat/completions {"model":"m","messages":[]}'));
  });

  test("@octokit/request takes it, and outlasts GitHub's 403", async () => {
    const { url, seen } = await serve([
      403,
      { 'x-ratelimit-remaining': 0, 'x-ratelimit-reset': Math.ceil(Date.now() / 1000) },
    ]);
    const { data } = await octokit('POST /repos/a/b/issues', {
      baseUrl: url,
      title: 't',
      request: { fetch: limitFetch() },
    });
    expect([data, seen.length]).toEqual([{ ok: true }, 2]);
  });

  test('the responses of axios and node:http are understood', async () => {
    const { url } = await serve(refusal, refusal);
    const response = await new Promise((resolve) => get(url, resolve));
    expect(readRateLimit(response.resume())).toMatchObject({ isThrottled: true, retryAfter: 5 });
    const [rate, api] = [
      new AdaptiveRateLimiter(),
      axios.create({ baseURL: url, proxy: false, validateStatus: null }),
    ];
    const queue = new ProcessingQueue(async (path) => rate.observe(await api.get(path)).data, {
      rate,
      retry: 2,
    });
    expect([await queue.add('/'), queue.stats().retried]).toEqual([{ ok: true }, 1]);
  });
});

describe('real rate limiters', () => {
  async function statusesFrom(server, items) {
    onTestFinished(server.stop);
    const statuses = [];
    const counting = (...args) =>
      globalThis.fetch(...args).then((response) => (statuses.push(response.status), response));
    const fetch = limitFetch({ concurrency: 16, fetch: counting });
    await Promise.all(range(items).map(async () => (await fetch(server.url)).arrayBuffer()));
    return statuses;
  }

  test.skipIf(!hasNginx).each([429, 503])(
    'nginx, which says only %i, loses no item',
    async (status) => {
      const statuses = await statusesFrom(await startNginx(100, { burst: 20, status }), 200);
      expect(statuses.filter((one) => one === 200)).toHaveLength(200);
      expect(statuses.length).toBeLessThan(260);
    },
  );
});

test.each([Uint8Array, Uint16Array, DataView])(
  'a body in a %o is sent as it was at the call, also when repeated',
  async (View) => {
    const { url, seen } = await serve(refusal);
    const bytes = new TextEncoder().encode('..abcd');
    const sent = limitFetch()(url, { method: 'POST', body: new View(bytes.buffer, 2) });
    bytes.fill(120);
    await sent;
    expect(seen).toEqual(['POST / abcd', 'POST / abcd']);
  },
);
