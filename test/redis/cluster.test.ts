import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ClosedError } from 'waitwise';
import { RedisMutex, RedisRateLimiter, RedisSemaphore } from 'waitwise/redis';
import { range } from '../support/async-tools.js';
import { libraries } from '../support/redis-clients.js';
import { hasRedis } from '../support/redis-server.js';
import { cluster } from '../support/redis-topologies.js';

describe.skipIf(!hasRedis)('on a Redis Cluster of two nodes', () => {
  let servers;
  beforeAll(async () => void (servers = await cluster()));
  afterAll(() => servers.stop());

  afterAll(async () => {
    // Closed clients leave no listener behind: each node has only the test's own connection.
    for (const node of servers.primaries())
      await vi.waitFor(
        async () => expect(await node.command('INFO', 'clients')).toMatch(/connected_clients:1\r/),
        1500,
      );
  });

  describe.each(Object.keys(libraries))('with %s', (kind) => {
    const connect = async () => {
      const connection = await libraries[kind].cluster(servers.port);
      onTestFinished(connection.destroy);
      return connection;
    };

    test('two clients share limits, whichever node has the key', async () => {
      const pair = [await connect(), await connect()];
      const keys = range(6).map((n) => `${kind}${n}`);
      const peakOf = async (key) => {
        const semaphores = pair.map(({ client }) => new RedisSemaphore(client, key, 2));
        let [running, peak] = [0, 0];
        const work = async () => {
          peak = Math.max(peak, ++running);
          await pair[0].client.get(key);
          running--;
        };
        await Promise.all(range(20).map((n) => semaphores[n % 2].run(work)));
        return peak;
      };
      expect(Math.max(...(await Promise.all(keys.map(peakOf))))).toBe(2);
      for (const key of keys) {
        const [first, second] = pair.map(
          ({ client }) => new RedisRateLimiter(client, key, { limit: 1, per: 600_000 }),
        );
        await first.acquire();
        expect(await second.tryAcquire()).toBe(false);
      }
      for (const node of servers.primaries())
        expect(await node.command('DBSIZE')).toBeGreaterThan(0);
    });

    test('closing the client rejects its waiters', async () => {
      const { client, destroy } = await connect();
      const mutex = new RedisMutex(client, `${kind} closing`);
      await mutex.acquire();
      const waiter = mutex.acquire();
      destroy();
      await expect(waiter).rejects.toThrow(ClosedError);
    });
  });
});
