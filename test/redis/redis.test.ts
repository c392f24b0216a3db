import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ClosedError, dual, map, ProcessingQueue, TimeoutError } from 'waitwise';
import { RedisMutex, RedisRateLimiter, RedisSemaphore } from 'waitwise/redis';
import { deferred, range, thrownBy, track } from '../support/async-tools.js';
import { output, start } from '../support/child.js';
import { startProxy } from '../support/proxy.js';
import { clients } from '../support/redis-clients.js';
import { hasRedis, startRedis } from '../support/redis-server.js';
import { eventually } from '../support/redis-topologies.js';
import { mutexSubject, semaphoreSubject, testRules } from '../support/rules.js';

const aborted = (signal) =>
  new Promise((resolve) =>
    signal.aborted ? resolve() : signal.addEventListener('abort', resolve),
  );

describe.skipIf(!hasRedis).each(Object.keys(clients))('with %s', (kind) => {
  let server, admin;
  let lastKey = 0;
  const newKey = () => `key${++lastKey}`;
  const connect = async (port = server.port) => {
    const connection = await clients[kind](port);
    onTestFinished(connection.destroy);
    return connection;
  };
  const viaProxy = async () => {
    const proxy = await startProxy(server.port);
    onTestFinished(proxy.stop);
    return { proxy, ...(await connect(proxy.port)) };
  };
  const other = (role, key, skew = 0) => [
    'test/fixtures/redis-process.js',
    kind,
    server.port,
    role,
    key,
    skew,
  ];
  const inRedis = (key, part) => `waitwise:v1:{${key}}:sem:${part}`;
  const inLine = (key) => admin.command('ZCARD', inRedis(key, 'line'));
  const used = async (key) => Number(await admin.command('HGET', inRedis(key, 'state'), 'used'));

  beforeAll(async () => {
    server = await startRedis();
    admin = await clients[kind](server.port);
  });
  afterAll(() => (admin.destroy(), server.stop()));

  testRules(
    'RedisSemaphore',
    (options) => semaphoreSubject(new RedisSemaphore(admin.client, newKey(), 0, options)),
    { remote: true, runs: true, limits: true },
  );
  testRules(
    'RedisMutex',
    (options) => mutexSubject(new RedisMutex(admin.client, newKey(), options)),
    { remote: true, runs: true, limits: true },
  );
  testRules(
    'RedisRateLimiter',
    async (options) => {
      const key = newKey();
      const limiter = new RedisRateLimiter(
        admin.client,
        key,
        { limit: 1000, per: 600_000 },
        options,
      );
      await limiter.acquire({ weight: 1000 });
      return {
        run: (fn, runOptions) => limiter.run(fn, runOptions),
        wrap: limiter.wrap,
        // The server's clock cannot be faked, so its log is emptied instead.
        open: () => admin.command('DEL', `waitwise:v1:{${key}}:rate:log`),
        waiting: () => limiter.waiting,
        isUntouched: () =>
          limiter
            .tryAcquire({ weight: 1000 })
            .then((isFree) =>
              admin.command('DEL', `waitwise:v1:{${key}}:rate:log`).then(() => isFree),
            ),
      };
    },
    { remote: true, runs: true, limits: true },
  );

  testRules(
    'a Redis token bucket',
    async (options) => {
      const rate = { limit: 1, per: 600_000, burst: 1000 };
      const limiter = new RedisRateLimiter(admin.client, newKey(), rate, options);
      const ticket = await limiter.reserve({ weight: 1000 });
      return {
        run: (fn, runOptions) => limiter.run(fn, runOptions),
        wrap: limiter.wrap,
        open: () => void ticket.settle(0),
        waiting: () => limiter.waiting,
        isUntouched: () =>
          limiter.reserve({ weight: 1000, timeout: 5000 }).then(({ settle }) => (settle(0), true)),
      };
    },
    { remote: true, runs: true, limits: true },
  );

  describe('across four processes, whose clocks disagree', () => {
    const fromFour = async (role) => {
      const key = newKey();
      return (
        await Promise.all([0, 3.6e6, -3.6e6, 777].map((skew) => output(other(role, key, skew))))
      ).flatMap((text) => JSON.parse(text));
    };

    test('there are never more holders than the limit, and each process exits once its client closes', async () => {
      const holds = await fromFour('contend');
      expect([
        Math.max(...holds.map(({ inside }) => inside)),
        new Set(holds.map(({ token }) => token)).size,
      ]).toEqual([3, 320]);
    });

    test('there are never more starts in a window than the rate', async () => {
      const starts = (await fromFour('pace')).toSorted((a, b) => a - b);
      expect(starts).toHaveLength(48);
      expect(
        Math.min(...starts.slice(10).map((time, i) => time - starts[i])),
      ).toBeGreaterThanOrEqual(300);
    });
  });

  test('a job longer than its lease keeps its permit, and a killed holder frees it within one lease', async () => {
    const key = newKey();
    const holder = start(other('hold', key));
    const token = Number(await holder.nextLine());
    const next = track(new RedisMutex(admin.client, key).acquire());
    await sleep(2500);
    expect(next.state).toBe('pending');
    holder.child.kill('SIGKILL');
    await holder.exited;
    const [seconds, micros] = await admin.command('TIME');
    const { value: permit } = await next.done;
    // A token is the server's time of the grant, in microseconds. The rest is for a busy machine.
    expect(permit.token - (seconds * 1e6 + Number(micros))).toBeLessThan((1500 + 500) * 1000);
    expect(permit.token).toBeGreaterThan(token);
    permit.release();
  });

  test('a killed waiter does not block the line, however long its lease', async () => {
    const key = newKey();
    const mutex = new RedisMutex(admin.client, key);
    const held = await mutex.acquire();
    const waiter = start(other('queue', key));
    await eventually(async () =>
      expect(String(await admin.command('HVALS', inRedis(key, 'state')))).toContain(' 0 !waitwise'),
    );
    const next = mutex.run(() => 'ran');
    waiter.child.kill('SIGKILL');
    await eventually(async () => expect(await admin.command('PUBSUB', 'CHANNELS')).toHaveLength(1));
    held.release();
    expect(await next).toBe('ran');
  });

  test("a frozen holder finds its signal aborted, and its late release frees nobody else's permit", async () => {
    const key = newKey();
    const holder = start(other('hold', key));
    await holder.nextLine();
    holder.child.kill('SIGSTOP');
    const mutex = new RedisMutex(admin.client, key);
    using permit = await mutex.acquire();
    holder.child.kill('SIGCONT');
    expect([
      await holder.nextLine(),
      (await holder.exited).code,
      await mutex.tryAcquire(),
      permit.signal.aborted,
    ]).toEqual(['LEASE_LOST', 0, undefined, false]);
  });

  test("a queue's job is aborted when it is cut off, before another holder starts", async () => {
    const { proxy, client } = await viaProxy();
    const [key, started] = [newKey(), deferred()];
    const queue = new ProcessingQueue(
      (_, { signal }) => (started.resolve(signal), aborted(signal)),
      { semaphore: new RedisMutex(client, key, { lease: 1000 }) },
    );
    const job = track(queue.add());
    const signal = await started.promise;
    proxy.isCut = true;
    expect(await new RedisMutex(admin.client, key).run(() => signal.aborted)).toBe(true);
    expect((await job.done).value.code).toBe('LEASE_LOST');
  });

  test('a waiter is woken by a message, without waiting for a poll', async () => {
    const key = newKey();
    const held = await new RedisMutex(admin.client, key).acquire();
    const { client } = await connect();
    const next = new RedisMutex(client, key).acquire();
    await eventually(async () =>
      expect(String(await admin.command('HVALS', inRedis(key, 'state')))).toContain(' 0 !waitwise'),
    );
    // From here on it cannot ask, and can only be told.
    client[kind === 'ioredis' ? 'evalsha' : 'evalSha'] = () => new Promise(() => {});
    held.release();
    expect((await next).token).toBeGreaterThan(held.token);
  });

  describe('work resumes, and no permit is counted twice, after', () => {
    test.each([
      ['a script flush', () => admin.command('SCRIPT', 'FLUSH')],
      ['a dropped connection', (proxy) => proxy.dropConnections()],
      ['a lost reply', (proxy) => (proxy.losesNextReply = true)],
    ])('%s', async (_, disturb) => {
      const { proxy, client } = await viaProxy();
      const key = newKey();
      const [semaphore, rate] = [
        new RedisSemaphore(client, key, 2, { lease: 600_000 }),
        new RedisRateLimiter(client, key, { limit: 3, per: 600_000 }),
      ];
      await semaphore.run(() => {});
      await eventually(async () => expect(await used(key)).toBe(0));
      await disturb(proxy);
      const first = await semaphore.acquire();
      expect(await used(key)).toBe(1);
      const rest = map(range(20), () => used(key), { semaphore });
      await disturb(proxy);
      first.release();
      expect(Math.max(...(await rest))).toBeLessThanOrEqual(2);
      await eventually(async () => expect(await used(key)).toBe(0));
      await rate.acquire();
      await disturb(proxy);
      await rate.acquire();
      expect([await rate.tryAcquire(), await rate.tryAcquire()]).toEqual([true, false]);
    });

    test('a restart, during which nothing is granted and waits stay abortable', async () => {
      let own = await startRedis();
      onTestFinished(() => own.stop());
      const { client } = await connect(own.port);
      const [mutex, rate] = [
        new RedisMutex(client, 'key', { lease: 600_000 }),
        new RedisRateLimiter(client, 'key', { limit: 9, per: 100 }),
      ];
      const held = await mutex.acquire();
      const waits = [track(mutex.acquire())];
      await own.stop();
      waits.push(track(rate.acquire()));
      for (const limit of [mutex, rate, new RedisMutex(client, 'free')])
        await expect(limit.acquire({ timeout: 100 })).rejects.toThrow(TimeoutError);
      expect(waits.map(({ state }) => state)).toEqual(['pending', 'pending']);
      own = await startRedis(own.port);
      await Promise.all([...waits.map(({ done }) => done), aborted(held.signal)]);
      expect([waits[0].value.token > held.token, waits[1].state]).toEqual([true, 'fulfilled']);
    });
  });

  test('clients that disagree are each judged by their own limit', async () => {
    const key = newKey();
    const [one, three] = [1, 3].map((capacity) => new RedisSemaphore(admin.client, key, capacity));
    using _held = await one.acquire();
    using more = await three.tryAcquire({ weight: 2 });
    expect([
      await one.tryAcquire(),
      more !== undefined,
      await three.tryAcquire(),
      three.available,
    ]).toEqual([undefined, true, undefined, 0]);
    const [slow, fast] = [1, 2].map(
      (limit) => new RedisRateLimiter(admin.client, key, { limit, per: 600_000 }),
    );
    expect([
      await slow.tryAcquire(),
      await slow.tryAcquire(),
      await fast.tryAcquire(),
      await fast.tryAcquire(),
    ]).toEqual([true, false, true, false]);
  });

  test('a heavy waiter elsewhere is not passed, until it gives up', async () => {
    const key = newKey();
    const { client } = await connect();
    for (const make of [
      (own) => new RedisSemaphore(own, key, 3),
      (own) =>
        new RedisRateLimiter(own, key, [
          { limit: 3, per: 600_000 },
          { limit: 3, per: 600_000, weighted: false },
        ]),
    ]) {
      const [here, there, controller] = [make(admin.client), make(client), new AbortController()];
      await here.acquire();
      track(there.acquire({ weight: 3, signal: controller.signal }));
      await eventually(async () =>
        expect(
          here instanceof RedisSemaphore
            ? await inLine(key)
            : (await admin.command('HLEN', `waitwise:v1:{${key}}:rate:line`)) - 2,
        ).toBe(1),
      );
      expect(await here.tryAcquire()).toBeFalsy();
      const light = here.acquire();
      controller.abort();
      await light;
    }
  });

  test('an instance with no capacity holds up no other, and a trial waits behind nobody', async () => {
    const key = newKey();
    const [shut, open] = [0, 100].map(
      (capacity) => new RedisSemaphore(admin.client, key, capacity),
    );
    const controller = new AbortController();
    range(70).forEach(() => track(shut.acquire({ signal: controller.signal })));
    expect(await shut.tryAcquire()).toBeUndefined();
    expect(
      (await Promise.all(range(101).map(() => open.tryAcquire()))).filter(Boolean),
    ).toHaveLength(100);
    controller.abort();
  });

  test('a count that outlives its last lease is not inherited', async () => {
    const key = newKey();
    const mutex = new RedisMutex(admin.client, key);
    const permit = await mutex.acquire();
    await admin.command('HSET', inRedis(key, 'state'), 'until', '1');
    permit.release();
    expect(await mutex.tryAcquire()).toBeDefined();
  });

  test('a wait that is aborted just before its client closes leaves no permit', async () => {
    const [key, controller] = [newKey(), new AbortController()];
    const { client, quit } = await connect();
    const mutex = new RedisMutex(client, key);
    await mutex.run(() => {});
    const waiting = track(mutex.acquire({ signal: controller.signal }));
    await new Promise(process.nextTick);
    controller.abort();
    await quit();
    expect([(await waiting.done).state, await used(key)]).toEqual(['rejected', 0]);
  });

  test('pauseFor pauses every process', async () => {
    const key = newKey();
    const [a, b] = range(2).map(
      () => new RedisRateLimiter(admin.client, key, { limit: 1000, per: 10 }),
    );
    a.pauseFor(600_000);
    expect([await a.tryAcquire(), await b.tryAcquire()]).toEqual([false, false]);
  });

  test('keys follow format version 1, keep any text inside one hash tag, and expire', async () => {
    const key = 'a}{%\ud800';
    const keys = async () => (await admin.command('KEYS', '*{a%*')).toSorted();
    const { client, destroy } = await connect();
    const mutex = new RedisMutex(client, key, { lease: 2000 });
    await mutex.acquire();
    track(mutex.acquire());
    await new RedisRateLimiter(client, key, { limit: 1, per: 2000 }).acquire();
    await eventually(async () =>
      expect(await keys()).toEqual(
        ['rate:line', 'rate:log', 'sem:leases', 'sem:line', 'sem:state'].map(
          (part) => `waitwise:v1:{a%007D%007B%0025%D800}:${part}`,
        ),
      ),
    );
    destroy();
    await eventually(async () => expect(await keys()).toEqual([]));
  });

  test('data in format version 1 is honoured', async () => {
    const [key, far] = [newKey(), String(Date.now() + 600_000)];
    await admin.command(
      'HSET',
      inRedis(key, 'state'),
      'used',
      '2',
      'token',
      '9000000000000000',
      'until',
      far,
      'old:1',
      '2 3 5 channel',
    );
    await admin.command('ZADD', inRedis(key, 'leases'), far, 'old:1');
    await admin.command(
      'ZADD',
      `waitwise:v1:{${key}}:rate:log`,
      String(Date.now() * 1000),
      '0 0 2 old:1',
    );
    for (const limit of [
      new RedisSemaphore(admin.client, key, 3),
      new RedisRateLimiter(admin.client, key, { limit: 3, per: 600_000 }),
    ]) {
      expect(await limit.tryAcquire({ weight: 2 })).toBeFalsy();
      const granted = await limit.tryAcquire();
      expect(granted.token ?? granted).toBe(
        limit instanceof RedisSemaphore ? 9_000_000_000_000_001 : true,
      );
    }
  });

  test('closing the client rejects waiters and aborts holders, and a release just before it counts', async () => {
    const key = newKey();
    const { client, quit } = await connect();
    const [mutex, rate] = [
      new RedisMutex(client, newKey()),
      new RedisRateLimiter(client, key, { limit: 1, per: 600_000 }),
    ];
    const [held] = await Promise.all([mutex.acquire(), rate.acquire()]);
    const waits = [track(mutex.acquire()), track(rate.acquire())];
    (await new RedisMutex(client, key).acquire()).release();
    await quit();
    await Promise.all([...waits.map(({ done }) => done), aborted(held.signal)]);
    expect([...waits.map(({ value }) => value), await used(key)]).toEqual([
      expect.any(ClosedError),
      expect.any(ClosedError),
      0,
    ]);
    await expect(mutex.acquire()).rejects.toThrow(ClosedError);
  });

  test('what cannot work says so', async () => {
    const key = newKey();
    const mutex = new RedisMutex(admin.client, key);
    expect(
      await dual(() => 1, {
        semaphore: mutex,
        rate: new RedisRateLimiter(admin.client, key, { limit: 1, per: 1 }),
      }).async(),
    ).toBe(1);
    const limiter = new RedisRateLimiter(admin.client, key, { limit: 1, per: 1 });
    for (const call of [
      () => limiter.acquire({ sync: true }),
      () => limiter.run(() => 1, { sync: true }),
    ])
      expect(thrownBy(call).code).toBe('SYNC_UNSUPPORTED');
    for (const call of [
      dual(() => 1, { semaphore: mutex }),
      () => mutex.acquire({ sync: true }),
      () => mutex.run(() => 1, { sync: true }),
    ]) {
      expect(thrownBy(call)).toMatchObject({
        code: 'SYNC_UNSUPPORTED',
        message: expect.stringContaining('RedisMutex'),
      });
    }
    await admin.command('SET', inRedis(key, 'state'), 'not a hash');
    await expect(mutex.acquire()).rejects.toMatchObject({
      code: 'REDIS_FAILED',
      message: expect.stringContaining('WRONGTYPE'),
    });
    expect(() => new RedisMutex({}, key)).toThrow('client must be an ioredis or node-redis client');
    expect(() => new RedisMutex(admin.client, '')).toThrow('key must be');
    expect(() => new RedisMutex(admin.client, key, { lease: 5 })).toThrow('lease must be');
  });
});
