// Which requests a quota or a refusal holds back. The clock is fake, and so the server is a function.
import { describe, expect, test } from 'vitest';
import { RateLimiter } from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { limitFetch } from 'waitwise/http';
import { range } from '../support/async-tools.js';
import { observe } from '../support/observe.js';
import { onFakeClock, sleep } from '../support/simulator/clock.js';

const API = 'http://api.invalid';
const faked = (work) => () => onFakeClock(1_800_000_000_000, work);
const ok = (headers = {}) => ({ status: 200, headers });
const refusal = (headers = {}) => ({ status: 429, headers });

/** `answer` takes a request's path. `sent` has the time and the path of each request. */
function served(answer, options = {}) {
  const sent = [];
  const fetch = limitFetch({
    ...options,
    async fetch(url) {
      const { pathname: path } = new URL(url);
      sent.push({ at: performance.now(), path });
      await sleep(path === '/slow' ? 10_000 : 10);
      const response = answer(path);
      return (await sleep(10), response);
    },
  });
  const get = (path, init) => fetch(API + path, init);
  /** How long a request takes, or the code of its error. */
  async function timed(path, init) {
    const from = performance.now();
    return get(path, init).then(
      () => performance.now() - from,
      ({ code }) => code,
    );
  }
  return { sent, fetch, get, timed };
}

const legacy = (remaining, seconds) => ({
  'x-ratelimit-limit': 5000,
  'x-ratelimit-remaining': remaining,
  'x-ratelimit-reset-after': seconds,
});

const NAMING = {
  'X-RateLimit-Resource': (name, ...state) => ({
    ...legacy(...state),
    'x-ratelimit-resource': name,
  }),
  'X-RateLimit-Bucket': (name, ...state) => ({ ...legacy(...state), 'x-ratelimit-bucket': name }),
  'an IETF policy': (name, remaining, seconds) => ({
    'ratelimit-policy': `"${name}";q=5000;w=3600`,
    ratelimit: `"${name}";r=${remaining};t=${seconds}`,
  }),
};

describe.each(Object.entries(NAMING))('a quota that is named by %s', (_, headersFor) => {
  const searchIsSpent = (seconds) => (path) =>
    ok(
      path.startsWith('/search')
        ? headersFor('search', 0, seconds)
        : headersFor('core', 4000, 3000),
    );

  test(
    'fails only its own routes when its wait is too long',
    faked(async () => {
      const { get, timed } = served(searchIsSpent(3000));
      await get('/users/1');
      await get('/search');
      expect(await timed('/search')).toBe('RATE_LIMITED');
      expect(await timed('/users/1')).toBe(20);
      expect(await timed('/never/seen')).toBeLessThan(200);
    }),
  );

  test(
    'holds up no other route, though its requests are first in line',
    faked(async () => {
      const { get, timed } = served(searchIsSpent(30), { concurrency: 1 });
      await get('/users/1');
      await get('/search');
      const [search, user] = await Promise.all([timed('/search'), timed('/users/1')]);
      expect([search > 29_000, user]).toEqual([true, 20]);
    }),
  );

  test(
    'keeps the wait of its refusal to its own routes',
    faked(async () => {
      const { get, timed } = served((path) =>
        path === '/search' && performance.now() < 30_000
          ? refusal({ ...headersFor('search', 0, 30), 'retry-after': 30 })
          : ok(headersFor('core', 4000, 3000)),
      );
      await get('/users/1');
      const search = timed('/search');
      await sleep(1000);
      expect(await timed('/users/1')).toBe(20);
      expect(await search).toBeGreaterThan(30_000);
    }),
  );
});

test(
  'a bucket counts for each first id apart',
  faked(async () => {
    const { get, timed } = served((path) =>
      ok(NAMING['X-RateLimit-Bucket']('abc', path.includes('/1/') ? 0 : 5, 3000)),
    );
    await get('/channels/1/messages/7');
    expect(await timed('/channels/1/messages/8')).toBe('RATE_LIMITED');
    expect(await timed('/channels/2/messages/7')).toBeLessThan(200);
  }),
);

test(
  'a new route is taken to be like two others under its prefix',
  faked(async () => {
    const { get, timed } = served(() => ok(NAMING['X-RateLimit-Resource']('search', 1, 3000)));
    const spent = served((path) =>
      ok(NAMING['X-RateLimit-Resource']('search', path === '/search/code' ? 1 : 0, 3000)),
    );
    for (const path of ['/search/code', '/search/users'])
      await Promise.all([get(path), spent.get(path)]);
    expect(await spent.timed('/search/issues')).toBe('RATE_LIMITED');
    expect(await timed('/search/issues')).toBe(20);
  }),
);

test.each(['/name', '/v3/name'])('a quota holds for ever new paths such as %s7', (prefix) =>
  faked(async () => {
    let [end, used, refused] = [0, 0, 0];
    const { get } = served((path) => {
      if (path === '/v3/search') return ok(NAMING['X-RateLimit-Resource']('search', 9, 60));
      if (performance.now() >= end) [end, used] = [performance.now() + 60_000, 0];
      refused += Number(++used > 100);
      const state = [Math.max(0, 100 - used), Math.ceil((end - performance.now()) / 1000)];
      return (used > 100 ? refusal : ok)(NAMING['X-RateLimit-Resource']('core', ...state));
    });
    await get('/v3/search');
    await Promise.all(range(300).map((n) => get(prefix + n)));
    expect(refused).toBeLessThan(3);
  })(),
);

test.each([60, 3600])('a waiting call is let go when another route is spent for %i s', (seconds) =>
  faked(async () => {
    const { get, timed } = served((path) =>
      ok(NAMING['X-RateLimit-Resource'](path, path === '/search' ? 0 : 100, seconds)),
    );
    const [, user] = await Promise.all([get('/search'), timed('/user')]);
    expect(user).toBeLessThan(200);
  })(),
);

test(
  'the wait of a quota outlasts many other quotas, and a reply that names another policy',
  faked(async () => {
    const buckets = served((path) =>
      ok(NAMING['X-RateLimit-Bucket']('abc', path === '/channels/0' ? 0 : 5, 3000)),
    );
    for (const n of range(100)) await buckets.get(`/channels/${n}`);
    expect(await buckets.timed('/channels/0')).toBe('RATE_LIMITED');

    const replies = [
      ['hour', 0, 3000],
      ['day', 9, 3000],
    ];
    const policies = served(() => ok(NAMING['an IETF policy'](...replies.shift())), {
      rate: { start: Infinity },
    });
    await Promise.all([policies.get('/'), policies.get('/')]);
    expect(await policies.timed('/')).toBe('RATE_LIMITED');
  }),
);

test(
  'a global refusal stops every key of its origin, and no other origin',
  faked(async () => {
    const { sent, fetch, get } = served(
      (path) =>
        path === '/0' && performance.now() < 100
          ? refusal({ 'retry-after': 3, 'x-ratelimit-global': 'true' })
          : ok(),
      { key: ({ url }) => url },
    );
    const first = get('/0');
    await sleep(500);
    await Promise.all([first, get('/1'), fetch('http://other.invalid/2')]);
    expect(Object.fromEntries(sent.map(({ path, at }) => [path, at]))).toEqual({
      '/0': 3020,
      '/1': 3020,
      '/2': 500,
    });
  }),
);

test(
  'a quota that refills only in part is not flooded at its reset',
  faked(async () => {
    let [level, at, refused] = [1, 0, 0];
    const { get } = served(() => {
      [level, at] = [level + (performance.now() - at) / 1000, performance.now()];
      const fits = level >= 1 && level-- > 0;
      refused += Number(!fits);
      const headers = {
        'ratelimit-policy': '"m";q=60;w=60',
        ratelimit: `"m";r=${Math.floor(level)};t=1`,
      };
      return fits ? ok(headers) : refusal(headers);
    });
    await get('/');
    await Promise.all(range(100).map(() => get('/')));
    expect([refused, performance.now() < 120_000]).toEqual([0, true]);
  }),
);

test.each([{}, { 'retry-after': 1 }])(
  'URLs that are always refused with %j hold up the others only briefly',
  (headers) =>
    faked(async () => {
      const { get } = served((path) => (path.endsWith('50') ? refusal(headers) : ok()), {
        concurrency: 16,
      });
      const responses = range(1000).map((n) => get(`/${n}`));
      await Promise.all(responses.filter((_, n) => n % 100 !== 50));
      expect(performance.now()).toBeLessThan(60_000);
      expect((await Promise.all(responses)).filter(({ status }) => status === 429)).toHaveLength(
        10,
      );
    })(),
);

test.each([
  ['a known rate', () => ({ limit: 2, per: 1000 })],
  ['a max', () => ({ max: 2 })],
  ['a limiter', () => new RateLimiter({ limit: 2, per: 1000 })],
])('%s holds at the time of sending, after slow origins have held every place', (_, makeRate) =>
  faked(async () => {
    const { sent, fetch, get } = served(() => ok(), { concurrency: 4, rate: makeRate() });
    await Promise.all([
      ...range(4).map((n) => fetch(`http://slow${n}.invalid/slow`)),
      ...range(30).map(() => get('/')),
    ]);
    const times = sent.filter(({ path }) => path === '/').map(({ at }) => at);
    expect(Math.min(...times.slice(2).map((at, n) => at - times[n]))).toBeGreaterThanOrEqual(1000);
  })(),
);

describe('a snapshot', () => {
  const states = () =>
    snapshot()
      .primitives.filter(({ kind }) => kind === 'AdaptiveRateLimiter')
      .map(({ state }) => state);

  test(
    'shows each phase in turn',
    faked(async () => {
      const { stop } = observe();
      const phases = new Set();
      let [level, at] = [10, 0];
      const { get } = served(() => {
        for (const { phase } of states()) phases.add(phase);
        [level, at] = [Math.min(10, level + (performance.now() - at) / 100), performance.now()];
        return level >= 1 && level-- > 0 ? ok() : refusal();
      });
      await Promise.all(range(200).map(() => get('/')));
      stop();
      expect([...phases]).toEqual(['starting', 'recovering', 'steady', 'probing']);
    }),
  );

  test(
    'shows each quota by its name, and no more than 64',
    faked(async () => {
      const { stop } = observe();
      const { get } = served((path) => ok(NAMING['X-RateLimit-Resource'](path, 7, 60)), {
        concurrency: 1,
      });
      for (const n of range(200)) await get(`/r${n}`);
      const waiting = range(20).map(() => get('/r199'));
      await sleep(5);
      const shown = states().flatMap(({ limits }) => limits);
      await Promise.all(waiting);
      stop();
      expect(new Set(shown.map(({ name }) => name)).size).toBe(64);
      expect(shown).toContainEqual(
        expect.objectContaining({ name: '/r199', limit: 5000, remaining: 7 }),
      );
    }),
  );
});
