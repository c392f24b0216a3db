// Against simulated servers, on a fake clock.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ProcessingQueue, WaitwiseError } from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { AdaptiveRateLimiter, limitFetch, RateLimitedError } from 'waitwise/http';
import { fakeClock, propertyRuns, range, thrownBy, track } from '../support/async-tools.js';
import { observe, seen } from '../support/observe.js';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const reply = (status, headers = {}) => ({ status, headers });

function fixedWindow(
  limitAt,
  per,
  headersFor = (limit, remaining, ms) => ({
    ratelimit: `limit=${limit}, remaining=${remaining}, reset=${Math.ceil(ms / 1000)}`,
  }),
) {
  let [end, used] = [-1, 0];
  return (now) => {
    if (now >= end) [end, used] = [now + per, 0];
    const limit = limitAt(now);
    return reply(
      ++used > limit ? 429 : 200,
      headersFor(limit, Math.max(0, limit - used), end - now),
    );
  };
}

function bucket(rateAt, size, headersFor = () => ({})) {
  let [level, at] = [size, 0];
  return (now) => {
    [level, at] = [Math.min(size, level + ((now - at) * rateAt(now)) / 1000), now];
    const fits = level >= 1 && level-- > 0;
    return reply(
      fits ? 200 : 429,
      headersFor(Math.floor(level), (1000 * (size - level)) / rateAt(now)),
    );
  };
}

const CLIENTS = {
  limitFetch: (fetch) =>
    limitFetch({ concurrency: 16, fetch }).bind(undefined, 'http://server.invalid/'),
  'a queue'(fetch) {
    const rate = new AdaptiveRateLimiter();
    const queue = new ProcessingQueue(async () => rate.observe(await fetch()), {
      workers: 16,
      rate,
      retry: 20,
    });
    return () => queue.add();
  },
  'run, and then observe'(fetch) {
    const rate = new AdaptiveRateLimiter();
    const queue = new ProcessingQueue(() => rate.run(fetch).then(rate.observe), {
      workers: 16,
      retry: 20,
    });
    return () => queue.add();
  },
};

/** Each way takes a random time, so requests and replies overtake each other. */
async function simulate(client, server, items, clients = 1) {
  const clock = fakeClock();
  const delays = fc.sample(fc.integer({ min: 1, max: 12 }), {
    ...propertyRuns(1),
    numRuns: 997,
    unbiased: true,
  });
  let [requests, refused] = [0, 0];
  async function fetch() {
    const n = requests++;
    await sleep(delays[n % 997]);
    const response = server(clock.now);
    refused += Number(response.status === 429);
    return (await sleep(delays[(7 * n) % 997]), response);
  }
  const gets = range(clients).map(() => CLIENTS[client](fetch));
  const done = track(Promise.all(range(items).map((n) => gets[n % clients]())));
  while (done.state === 'pending') await clock.tickAsync(100);
  expect(new Set(done.value.map?.(({ status }) => status) ?? [done.value])).toEqual(new Set([200]));
  return { seconds: clock.now / 1000, refused: refused / requests };
}

const halving = (now) => (now > 5000 && now < 10_000 ? 25 : 50);
const openAi = (remaining, ms) => ({
  'x-ratelimit-limit-requests': 40,
  'x-ratelimit-remaining-requests': remaining,
  'x-ratelimit-reset-requests': `${Math.ceil(ms)}ms`,
});

describe.each(Object.keys(CLIENTS))('%s', (client) => {
  test.each([
    ['a window with headers', () => fixedWindow(() => 50, 1000), 500, 9, 0.9, 0],
    ['a window smaller than the concurrency', () => fixedWindow(() => 3, 2000), 30, 18, 0.9, 0],
    ['a window that halves and doubles', () => fixedWindow(halving, 1000), 700, 16, 0.9, 0.02],
    ["a bucket with OpenAI's headers", () => bucket(() => 10, 40, openAi), 240, 20, 0.9, 0],
    [
      "a bucket with Shopify's header",
      () =>
        bucket(
          () => 2,
          40,
          (left) => ({ 'x-shopify-shop-api-call-limit': `${40 - left}/40` }),
        ),
      100,
      30,
      0.9,
      0,
    ],
    ['a slow bucket without headers', () => bucket(() => 5, 5), 600, 119, 0.85, 0.04],
    ['a quick bucket without headers', () => bucket(() => 200, 40), 2000, 9.8, 0.85, 0.03],
    ['a bucket that halves and doubles', () => bucket(halving, 10), 900, 20.3, 0.75, 0.05],
    [
      'a window that only says Retry-After',
      () =>
        fixedWindow(
          () => 50,
          1000,
          (_, left, ms) => (left ? {} : { 'retry-after': Math.ceil(ms / 1000) }),
        ),
      1000,
      19,
      0.5,
      0.05,
    ],
  ])('keeps to %s', async (_, makeServer, items, bestSeconds, leastSpeed, mostRefused) => {
    const { seconds, refused } = await simulate(client, makeServer(), items);
    expect(bestSeconds / seconds).toBeGreaterThanOrEqual(leastSpeed);
    expect(refused).toBeLessThanOrEqual(mostRefused);
  });

  test('shares a quota with a client that it cannot see', async () => {
    const { seconds, refused } = await simulate(
      client,
      fixedWindow(() => 100, 1000),
      1500,
      2,
    );
    expect([14 / seconds > 0.75, refused < 0.05]).toEqual([true, true]);
  });

  test('recovers from a server that refuses everything for a minute', async () => {
    const healthy = bucket(() => 100, 20);
    const { seconds } = await simulate(
      client,
      (now) => (now > 2000 && now < 62_000 ? reply(429) : healthy(now)),
      1000,
    );
    expect(seconds).toBeLessThan(115);
  });
});

test('observe returns a response, and throws a refusal with its wait', () => {
  const rate = new AdaptiveRateLimiter({ name: 'api' });
  const [fine, refusal] = [reply(404), reply(429, { 'retry-after': '2' })];
  expect(rate.observe(fine)).toBe(fine);
  const error = thrownBy(() => rate.observe(refusal));
  expect([
    error instanceof RateLimitedError,
    error instanceof WaitwiseError,
    error.response,
  ]).toEqual([true, true, refusal]);
  expect({ ...error }).toEqual({
    name: 'RateLimitedError',
    code: 'RATE_LIMITED',
    primitive: 'api',
    retryAfter: 2000,
  });
});

test('a wait past maxWait fails waiters and newcomers at once, until what is left of it is short enough', async () => {
  const clock = fakeClock();
  const rate = new AdaptiveRateLimiter({ maxWait: 1000 });
  const [, waiter] = range(2).map(() => track(rate.run(() => {})));
  thrownBy(() => rate.observe(reply(429, { 'retry-after': '3' })));
  await expect(rate.run(() => {})).rejects.toMatchObject({
    code: 'RATE_LIMITED',
    retryAfter: 3000,
    response: { status: 429 },
  });
  expect((await waiter.done).value.message).toContain('maxWait is 1000 ms');
  await clock.tickAsync(2000);
  const later = rate.run(() => clock.now);
  await clock.runAllAsync();
  expect(await later).toBe(3000);
});

test('a burst of refusals is one cut', async () => {
  const rateAfter = async (refusals) => {
    const { stop } = observe();
    const rate = new AdaptiveRateLimiter({ name: 'cut', start: Infinity });
    range(8).forEach(() => rate.run(() => new Promise(() => {})));
    range(refusals).forEach(() => thrownBy(() => rate.observe(reply(429))));
    const { perSecond } = seen('cut').state;
    stop();
    return perSecond;
  };
  fakeClock();
  expect(await rateAfter(8)).toBe(await rateAfter(2));
});

test('max is never exceeded, and a weight counts against tokens', async () => {
  const clock = fakeClock();
  const rate = new AdaptiveRateLimiter({ max: { limit: 2, per: 100, weighted: false } });
  rate.observe(
    reply(200, {
      'x-ratelimit-limit-tokens': 1000,
      'x-ratelimit-remaining-tokens': 0,
      'x-ratelimit-reset-tokens': '1s',
    }),
  );
  const times = Promise.all([500, 1, 1].map((weight) => rate.run(() => clock.now, { weight })));
  await clock.runAllAsync();
  expect(await times).toEqual([500, 501, 600]);
});

test('a wait that the server asked for is no stall, and a snapshot shows what was learnt', async () => {
  const clock = fakeClock();
  const { events } = observe({ stallAfter: 100 });
  const fetch = limitFetch({
    name: 'api',
    concurrency: 1,
    fetch: async () => reply(200, { ratelimit: 'limit=9, remaining=0, reset=5' }),
  });
  range(3).forEach(() => fetch('http://server.invalid/'));
  await clock.tickAsync(2000);
  expect(events).toEqual([]);
  expect(
    snapshot().primitives.find(({ kind }) => kind === 'AdaptiveRateLimiter').state.limits,
  ).toEqual([{ unit: 'requests', limit: 9, remaining: 0, resetAfter: 3000 }]);
});

test('acquire learns from the responses that are shown to it, and one that never comes costs a single slot', async () => {
  const clock = fakeClock();
  const rate = new AdaptiveRateLimiter({ start: 1000 });
  const [server, statuses] = [fixedWindow(() => 5, 1000), []];
  await rate.acquire();
  const calls = track(
    (async () => {
      for (const _ of range(19)) {
        await rate.acquire();
        statuses.push(rate.observe(server(clock.now)).status);
      }
    })(),
  );
  await clock.tickAsync(4000);
  expect([calls.state, statuses]).toEqual(['fulfilled', range(19).map(() => 200)]);
});
