import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasRedis, startRedis } from '../../test/support/redis-server.js';

async function withRedis(use) {
  const server = await startRedis();
  try {
    return await use(server.port);
  } finally {
    await server.stop();
  }
}

const contention =
  (library, holdMs, figure = 'each') =>
  () =>
    withRedis(async (port) => {
      const script = new URL('../workers/contend.js', import.meta.url);
      const children = Array.from({ length: 4 }, () => fork(script, [library, port, holdMs]));
      const reports = () =>
        Promise.all(children.map(async (child) => (await once(child, 'message'))[0]));
      const count = async () => {
        for (const child of children) child.send('count');
        return reports();
      };
      await reports();
      await count();
      await sleep(1000);
      const total = (counts) => counts.reduce((sum, { done }) => sum + done, 0);
      const before = total(await count());
      const start = performance.now();
      await sleep(1500);
      const after = await count();
      const elapsed = performance.now() - start;
      for (const child of children) child.kill();
      if (figure === 'each') return (elapsed * 1e6) / (total(after) - before);
      return Math.max(...after.map(({ longestWait }) => longestWait));
    });

const cases = [
  ...[0, 2].map((holdMs) => ({
    name: `Redis, 40 callers in 4 processes on 5 permits, ${holdMs === 0 ? 'no work' : `${holdMs} ms of work`}`,
    rounds: 3,
    contenders: Object.fromEntries(
      ['waitwise', 'redis-semaphore', 'Bottleneck'].map((name) => [name, contention(name, holdMs)]),
    ),
    targets: [{ against: ['Bottleneck'], speed: 2 }, { against: ['redis-semaphore'] }],
  })),
  {
    name: 'Redis, the longest wait under that load',
    unit: 'ms',
    rounds: 1,
    contenders: Object.fromEntries(
      ['waitwise', 'redis-semaphore'].map((name) => [name, contention(name, 2, 'longest')]),
    ),
    targets: [{ against: ['redis-semaphore'], speed: 1 }],
  },
  {
    name: 'Redis, a free acquire and its release',
    unit: 'round trips',
    rounds: 1,
    contenders: {
      waitwise: () =>
        withRedis(async (port) => {
          const client = new (await import('ioredis')).Redis(port, '127.0.0.1');
          const mutex = new (await import('waitwise/redis')).RedisMutex(client, 'bench');
          await mutex.run(() => {});
          const send = client.sendCommand;
          let commands = 0;
          client.sendCommand = (...args) => (commands++, send.apply(client, args));
          for (let i = 0; i < 1000; i++) await mutex.run(() => {});
          client.disconnect();
          return commands / 1000;
        }),
    },
    targets: [{ atMost: 2 }],
  },
];

export default hasRedis ? cases : [];
