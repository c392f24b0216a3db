import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ClosedError, ProcessingQueue } from 'waitwise';
import { RedisMutex, RedisRateLimiter, RedisSemaphore } from 'waitwise/redis';
import { Subject } from '../../src/core/observer.js';
import { refusalOf } from '../../src/redis/refusals.js';
import { SEMAPHORE_SCRIPT } from '../../src/redis/semaphore/semaphore-script.js';
import * as firstRelease from '../fixtures/first-release/redis.js';
import { range, track } from '../support/async-tools.js';
import { startProxy } from '../support/proxy.js';
import { libraries } from '../support/redis-clients.js';
import { hasRedis, startRedis } from '../support/redis-server.js';
import { eventually, sentinel } from '../support/redis-topologies.js';

test.each([
  [
    "ERR Error running script (call to f_1): @user_script:9: @user_script: 9: -READONLY You can't write against a read only replica.",
    true,
  ],
  [
    'ERR Error running script (call to f_1): @user_script:9: @user_script: 9: Lua script attempted to access a non local key in a cluster node',
    true,
  ],
  [
    'ERR Error running script (call to f_1): @user_script:9: @user_script: 9: -OOM command not allowed',
    true,
  ],
  ['TRYAGAIN Multiple keys request during rehashing of slot', true],
  [
    'ERR Error running script (call to f_1): @user_script:4: WRONGTYPE Operation against a key',
    false,
  ],
  ['NOAUTH Authentication required.', false],
])('%s passes: %s', (reply, passes) => {
  expect(
    refusalOf(new Error(reply), new Subject('RedisMutex', 'm', () => ({}))) === undefined,
  ).toBe(passes);
});

describe.skipIf(!hasRedis)('on one server', () => {
  let server, admin;
  let lastKey = 0;
  const newKey = () => `key${++lastKey}`;
  const keysOf = (key) =>
    ['state', 'leases', 'line'].map((part) => `waitwise:v1:{${key}}:sem:${part}`);
  const holders = (key) => admin.command('ZCARD', keysOf(key)[1]);

  beforeAll(async () => {
    server = await startRedis();
    admin = await libraries.ioredis.single(server.port);
  });
  afterAll(() => (admin.destroy(), server.stop()));

  test.each([0, 200])(
    'a script that stops at any command is repaired by the next, beside %i other holders',
    async (others) => {
      const stopping = `local left, real = table.remove(ARGV) + 0, redis
      local redis = { call = real.call, pcall = function(...) left = left - 1; if left < 0 then error('stop') end; return real.pcall(...) end }
      ${SEMAPHORE_SCRIPT.source}`;
      let stops = 0;
      for (let isWhole = false; !isWhole; stops++) {
        const keys = keysOf(newKey());
        const run = (source, ...args) =>
          admin.command('EVAL', source, 3, ...keys, 60_000, others + 3, 'x:', 'channel', ...args);
        const whole = (...args) => run(SEMAPHORE_SCRIPT.source, ...args);
        await whole(
          ...range(others).flatMap((n) => [1, `other:${n}`]),
          1,
          'a:1',
          2,
          'a:2',
          2,
          'b:1',
          1,
          'b:2',
        );
        isWhole = await run(stopping, 'drop', 'a:2', 1, 'c:1', stops).then(Boolean, () => false);
        // What a client does after an error: it drops what it had asked for.
        const [used, , ...news] = await whole(
          'drop',
          'a:2',
          'drop',
          'c:1',
          'keep',
          'a:1',
          'keep',
          'b:1',
          'keep',
          'b:2',
        );
        expect([stops, used, news.includes('0')]).toEqual([stops, others + 3, false]);
        expect(await admin.command('ZRANGE', keys[2], 0, -1)).toEqual(['b:2']);
        expect((await whole('drop', 'a:1', 'drop', 'b:1', 'drop', 'b:2'))[0]).toBe(others);
        expect(await admin.command('PTTL', keys[0])).not.toBe(-1);
      }
      expect(stops).toBeGreaterThan(20);
    },
  );

  test.each([-1, 9])(
    'a count that the first release has left at %i is healed, and its permit is kept',
    async (drifted) => {
      const key = newKey();
      const old = await new firstRelease.RedisSemaphore(admin.client, key, 3).acquire();
      await admin.command('HSET', keysOf(key)[0], 'used', drifted);
      const semaphore = new RedisSemaphore(admin.client, key, 3);
      const permits = await Promise.all(range(4).map(() => semaphore.tryAcquire()));
      expect([permits.map(Boolean), old.signal.aborted]).toEqual([
        [true, true, false, false],
        false,
      ]);
      for (const permit of [old, ...permits]) permit?.release();
    },
  );

  test("a grant that the first release's script has published is only a hint", async () => {
    const key = newKey();
    const mutex = new RedisMutex(admin.client, key);
    const held = await mutex.acquire();
    const next = track(mutex.run(() => {}));
    const entryOf = async () =>
      Object.entries(await admin.client.hgetall(keysOf(key)[0])).find(([, entry]) =>
        entry.includes(' 0 !'),
      );
    await eventually(async () => expect(await entryOf()).toBeDefined());
    const [id, entry] = await entryOf();
    expect(await admin.command('PUBLISH', entry.split('!')[1], `${id} 123`)).toBe(1);
    expect([await mutex.tryAcquire(), await mutex.tryAcquire(), next.state]).toEqual([
      undefined,
      undefined,
      'pending',
    ]);
    held.release();
    expect((await next.done).state).toBe('fulfilled');
  });

  describe.each(Object.keys(libraries))('with %s', (library) => {
    async function connect(port = server.port, options) {
      const connection = await libraries[library].single(port, options);
      onTestFinished(connection.destroy);
      return connection;
    }
    async function viaProxy() {
      const proxy = await startProxy(server.port);
      onTestFinished(proxy.stop);
      return { proxy, ...(await connect(proxy.port)) };
    }
    const limitsOn = (client) => [
      new RedisMutex(client, newKey()),
      new RedisRateLimiter(client, newKey(), { limit: 9, per: 1 }),
    ];

    test('a passing refusal is retried, and is the cause of a timeout meanwhile', async () => {
      const limits = limitsOn((await connect()).client);
      await admin.command('CONFIG', 'SET', 'min-replicas-to-write', 1);
      onTestFinished(() => admin.command('CONFIG', 'SET', 'min-replicas-to-write', 0));
      const patient = limits.map((limit) => limit.run(() => 'ran'));
      const queue = new ProcessingQueue(() => {}, { semaphore: limits[0] });
      const hasty = () => [
        ...limits.map((limit) => limit.acquire({ timeout: 50 })),
        queue.add(0, { timeout: 50 }),
      ];
      await eventually(async () => {
        const errors = await Promise.all(
          hasty().map((call) => call.catch((error) => `${error.code} ${error.cause?.message}`)),
        );
        expect(errors).toEqual(Array(3).fill(expect.stringMatching(/^TIMEOUT .*NOREPLICAS/)));
      });
      await admin.command('CONFIG', 'SET', 'min-replicas-to-write', 0);
      expect(await Promise.all(patient)).toEqual(['ran', 'ran']);
    });

    test.each([
      ['-time', '+time'],
      ['-hgetall', '+hgetall'],
      ['resetkeys', '~waitwise:v1:*'],
    ])('with the ACL rule %s, the error names %s', async (rule, right) => {
      const username = newKey();
      await admin.command('ACL', 'SETUSER', username, 'on', '>secret', '+@all', '~*', rule);
      for (const limit of limitsOn(
        (await connect(server.port, { username, password: 'secret' })).client,
      )) {
        await expect(limit.acquire()).rejects.toMatchObject({
          code: 'REDIS_FAILED',
          message: expect.stringContaining(right),
        });
      }
    });

    test('run, wrap and await using end once Redis has the release, in one round trip', async () => {
      const [{ client }, key] = [await connect(), newKey()];
      const mutex = new RedisMutex(client, key);
      const uses = [
        () => mutex.run(() => {}),
        () =>
          mutex
            .wrap(() => Promise.reject('no'))()
            .catch(() => {}),
        async () => {
          await using _permit = await mutex.acquire();
        },
      ];
      await uses[0]();
      const [name, replies] = [client.evalSha ? 'evalSha' : 'evalsha', []];
      const send = client[name].bind(client);
      client[name] = (...args) => send(...args).then((reply) => (replies.push(reply), reply));
      for (const use of uses) {
        await use();
        expect([replies.splice(0).length, await holders(key)]).toEqual([2, 0]);
      }
    });

    test('setRate judges waiters again, and what a shared rate lacks is refused by name', async () => {
      const { client } = await connect();
      const limiter = new RedisRateLimiter(client, newKey(), { limit: 3, per: 600_000 });
      await limiter.acquire({ weight: 3 });
      const waits = [1, 1].map((weight) => track(limiter.acquire({ weight })));
      limiter.setRate({ limit: 4, per: 600_000 });
      await waits[0].done;
      expect([await limiter.tryAcquire(), waits[1].state]).toEqual([false, 'pending']);
      const heavy = limiter.acquire({ weight: 4 });
      limiter.setRate({ limit: 2, per: 1 });
      await expect(heavy).rejects.toThrow(RangeError);
      await waits[1].done;
      for (const [what, use] of Object.entries({
        available: () => limiter.available,
        delayFor: () => limiter.delayFor(),
      }))
        await expect(async () => use()).rejects.toThrow(new RegExp(`does not support .*${what}`));
    });

    test('a release that gets no answer holds its caller up only briefly', async () => {
      const { proxy, client } = await viaProxy();
      expect(
        await new RedisMutex(client, newKey(), { lease: 600_000 }).run(() => (proxy.isCut = true)),
      ).toBe(true);
    });

    test.each(['destroy', 'quit'])(
      '%s during an outage rejects waiters with ClosedError',
      async (how) => {
        const connection = await viaProxy();
        const limits = limitsOn(connection.client);
        const isDown = new Promise((resolve) => connection.client.once('reconnecting', resolve));
        connection.proxy.stop();
        await isDown;
        const waits = limits.map((limit) => track(limit.acquire()).done);
        await Promise.all(limits.map((limit) => limit.tryAcquire()));
        void Promise.resolve(connection[how]()).catch(() => {});
        for (const { value } of await Promise.all(waits)) expect(value).toBeInstanceOf(ClosedError);
      },
    );
  });
});

describe.skipIf(!hasRedis)('through Sentinel', () => {
  let servers;
  beforeAll(async () => void (servers = await sentinel()));
  afterAll(() => servers.stop());

  test.each(Object.keys(libraries))(
    '%s hands a permit on, and closing it rejects waiters',
    async (library) => {
      const pair = await Promise.all(range(2).map(() => libraries[library].sentinel(servers.port)));
      const [first, second] = pair.map(({ client }) => new RedisMutex(client, library));
      const held = await first.acquire();
      const next = second.acquire();
      await second.tryAcquire();
      held.release();
      expect((await next).token).toBeGreaterThan(held.token);
      const last = track(first.acquire());
      await first.tryAcquire();
      await Promise.all(pair.map(({ destroy }) => destroy()));
      expect((await last.done).value).toBeInstanceOf(ClosedError);
    },
  );
});
