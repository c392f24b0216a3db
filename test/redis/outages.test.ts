import { describe, expect, onTestFinished, test } from 'vitest';
import { map, ProcessingQueue } from 'waitwise';
import { RedisMutex, RedisRateLimiter } from 'waitwise/redis';
import { collect, spin, track } from '../support/async-tools.js';
import { ownRedis } from '../support/own-redis.js';
import { hasRedis } from '../support/redis-server.js';
import { eventually } from '../support/redis-topologies.js';

/** Each lets one caller in. */
const LIMITS = {
  RedisMutex: (client, key, options) => new RedisMutex(client, key, { ...options, lease: 600_000 }),
  RedisRateLimiter: (client, key, options) =>
    new RedisRateLimiter(client, key, { limit: 1, per: 600_000 }, options),
};
const FAILED = { code: 'REDIS_FAILED', primitive: 'api', cause: expect.any(Error) };
const REJECT = { name: 'api', whenDown: 'reject' };

describe.skipIf(!hasRedis).each(['ioredis', 'node-redis'])('with %s', (library) => {
  const { connect, newKey, command, viaProxy } = ownRedis(library);
  async function fillMemory() {
    const free = () => command('CONFIG', 'SET', 'maxmemory', '0');
    onTestFinished(free);
    await command('CONFIG', 'SET', 'maxmemory', '1');
    return free;
  }

  describe.each(Object.entries(LIMITS))('%s', (_, make) => {
    test("with whenDown: 'reject', fails waiters and new calls without a connection, and then works again", async () => {
      const { proxy, client } = await viaProxy();
      const [port, key] = [proxy.targetPort, newKey()];
      const [taken, free] = [key, newKey()].map((one) => make(client, one, REJECT));
      await make((await connect()).client, key).acquire();
      const waiter = track(taken.acquire());
      expect(await taken.tryAcquire()).toBeFalsy();
      Object.assign(proxy, { targetPort: 1 }).dropConnections();
      expect((await waiter.done).value).toMatchObject(FAILED);
      for (const call of [() => free.acquire(), () => free.tryAcquire(), free.wrap(() => {})])
        await expect(call()).rejects.toMatchObject(FAILED);
      proxy.targetPort = port;
      await eventually(async () => expect(await free.tryAcquire()).toBeTruthy());
      expect([taken.waiting, free.waiting]).toEqual([0, 0]);
    });

    test("with whenDown: 'reject', gives up on a silent Redis, and keeps nothing that it grants later", async () => {
      const limit = make((await connect()).client, newKey(), REJECT);
      await command('CLIENT', 'PAUSE', 600_000, 'WRITE');
      onTestFinished(() => command('CLIENT', 'UNPAUSE'));
      const message = expect.stringContaining('has not answered');
      await expect(limit.acquire()).rejects.toMatchObject({ ...FAILED, message });
      await expect(limit.tryAcquire()).rejects.toMatchObject(FAILED);
      await command('CLIENT', 'UNPAUSE');
      await eventually(async () => expect(await limit.tryAcquire()).toBeTruthy());
    });

    test("with whenDown: 'reject', does not blame Redis for a blocked event loop", async () => {
      const limit = make((await connect()).client, newKey(), REJECT);
      const call = limit.run(() => 'ran');
      setImmediate(spin, 1200);
      expect(await call).toBe('ran');
    });

    test('tells tryAcquire no while Redis is silent, and keeps nothing that it grants later', async () => {
      const limit = make((await connect()).client, newKey());
      await command('CLIENT', 'PAUSE', 600_000, 'WRITE');
      onTestFinished(() => command('CLIENT', 'UNPAUSE'));
      for (const _ of [1, 2]) expect(await limit.tryAcquire()).toBeFalsy();
      await command('CLIENT', 'UNPAUSE');
      await eventually(async () => expect(await limit.tryAcquire()).toBeTruthy());
    });

    test('grants nothing while Redis is out of memory', async () => {
      const { client } = await connect();
      const [waits, rejects] = [undefined, REJECT].map((options) =>
        make(client, newKey(), options),
      );
      const free = await fillMemory();
      expect(await waits.tryAcquire()).toBeFalsy();
      await expect(rejects.tryAcquire()).rejects.toThrow(/^Redis cannot serve .*OOM/);
      const waiter = track(waits.acquire());
      await expect(waits.acquire({ timeout: 250 })).rejects.toMatchObject({
        cause: { message: expect.stringContaining('OOM') },
      });
      expect(waiter.state).toBe('pending');
      await free();
      expect((await waiter.done).state).toBe('fulfilled');
    });

    test('bounds its waiters through an outage', async () => {
      const { proxy, client } = await viaProxy();
      const limit = make(client, newKey(), { maxWaiting: 2 });
      proxy.isCut = true;
      const calls = Array.from({ length: 50 }, () => track(limit.acquire()));
      await calls.at(-1).done;
      expect([limit.waiting, calls.at(-1).value.code]).toEqual([3, 'QUEUE_FULL']);
    });

    test('names a bad whenDown', async () => {
      const { client } = await connect();
      expect(() => make(client, 'key', { whenDown: 'throw' })).toThrow(
        'whenDown must be "wait" or "reject", got "throw"',
      );
    });
  });

  test('a release under OOM passes its permit to nobody until there is memory again', async () => {
    const key = newKey();
    const [here, there] = [await connect(), await connect()].map(({ client }) =>
      LIMITS.RedisMutex(client, key),
    );
    const permit = await here.acquire();
    const waiter = track(there.acquire());
    await there.tryAcquire();
    const free = await fillMemory();
    await permit[Symbol.asyncDispose]();
    expect([await there.tryAcquire(), waiter.state]).toEqual([undefined, 'pending']);
    await free();
    expect((await waiter.done).state).toBe('fulfilled');
  });

  test('work that blocks the event loop for longer than its lease finds it lost', async () => {
    const semaphore = new RedisMutex((await connect()).client, newKey(), { lease: 200 });
    const queue = new ProcessingQueue((isAsync) => (spin(250), isAsync && Promise.resolve()), {
      semaphore,
    });
    for (const isAsync of [false, true])
      await expect(queue.add(isAsync)).rejects.toMatchObject({ code: 'LEASE_LOST' });
    const look = (_, context) => (spin(250), context.signal.reason?.code);
    expect(await collect(map([1], look, { semaphore }))).toEqual(['LEASE_LOST']);
  });
});
