// One of several processes that contend for a Redis limit, with ten callers each.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';

const [library, port, holdMs] = process.argv.slice(2);
const LIMIT = 5;
const client = new Redis(Number(port), '127.0.0.1');

const makers = {
  async waitwise() {
    const semaphore = new (await import('waitwise/redis')).RedisSemaphore(client, 'bench', LIMIT);
    return (task) => semaphore.run(task);
  },
  async 'redis-semaphore'() {
    const { Semaphore } = await import('redis-semaphore');
    return async (task) => {
      const semaphore = new Semaphore(client, 'bench', LIMIT, { acquireTimeout: 60_000 });
      await semaphore.acquire();
      try {
        await task();
      } finally {
        await semaphore.release();
      }
    };
  },
  async Bottleneck() {
    const Bottleneck = (await import('bottleneck')).default;
    const connection = new Bottleneck.IORedisConnection({ client, Redis });
    const limiter = new Bottleneck({ id: 'bench', maxConcurrent: LIMIT, connection });
    await limiter.ready();
    return (task) => limiter.schedule(task);
  },
};

const run = await makers[library]();
const task = Number(holdMs) === 0 ? async () => {} : () => sleep(Number(holdMs));
let done = 0;
let longestWait = 0;
const waitingSince = Array(10).fill(Infinity);
process.on('message', () => {
  process.send({
    done,
    longestWait: Math.max(longestWait, performance.now() - Math.min(...waitingSince)),
  });
  longestWait = 0;
});
process.send(0);
await once(process, 'message');
for (let caller = 0; caller < 10; caller++) {
  void (async () => {
    for (; process.connected; done++) {
      waitingSince[caller] = performance.now();
      await run(task);
      longestWait = Math.max(longestWait, performance.now() - waitingSince[caller]);
    }
    process.exit();
  })();
}
