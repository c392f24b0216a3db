import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ClosedError } from 'waitwise';
import { RedisMutex, RedisRateLimiter, RedisSemaphore } from 'waitwise/redis';
import { range } from '../support/async-tools.js';
import { clients } from '../support/redis-clients.js';
import { freePort, hasRedis, startRedis } from '../support/redis-server.js';

const host = '127.0.0.1';
const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

const clusterClients = {
  async ioredis(port) {
    const client = new Cluster([{ host, port }]).on('error', () => {});
    await client.ping();
    return { client, destroy: () => client.disconnect() };
  },
  async 'node-redis'(port) {
    const client = createCluster({ rootNodes: [{ socket: { host, port } }] }).on('error', () => {});
    await client.connect();
    return { client, destroy: () => client.isOpen && client.destroy() };
  },
};

describe.skipIf(!hasRedis)('on a Redis Cluster of two nodes', () => {
  const nodes = [];
  let folder;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'waitwise-cluster-'));
    for (const half of range(2)) {
      const bus = await freePort();
      const config = join(folder, `${half}.conf`);
      const flags = [
        '--cluster-enabled',
        'yes',
        '--cluster-port',
        bus,
        '--cluster-config-file',
        config,
      ];
      const server = await startRedis(undefined, flags);
      const admin = await clients.ioredis(server.port);
      nodes.push({ ...server, bus, admin });
      await admin.command('CLUSTER', 'ADDSLOTSRANGE', half * 8192, half * 8192 + 8191);
    }
    await nodes[0].admin.command('CLUSTER', 'MEET', host, nodes[1].port, nodes[1].bus);
    for (const { admin } of nodes)
      await eventually(async () =>
        expect(await admin.command('CLUSTER', 'INFO')).toMatch('state:ok'),
      );
  });

  afterAll(async () => {
    for (const { admin, stop } of nodes) await (admin.destroy(), stop());
    rmSync(folder, { recursive: true, force: true });
  });

  describe.each(Object.keys(clusterClients))('with %s', (kind) => {
    const connect = async () => {
      const connection = await clusterClients[kind](nodes[0].port);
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
      for (const { admin } of nodes) expect(await admin.command('DBSIZE')).toBeGreaterThan(0);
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
