// One process of an LLM job. On a message it makes its calls on a shared budget, and reports how many were refused.
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { ProcessingQueue } from 'waitwise';
import { RedisRateLimiter } from 'waitwise/redis';

const { redisPort, address, budget, most, costs } = JSON.parse(process.argv[2]);
const client = new Redis(redisPort, '127.0.0.1');
const queue = new ProcessingQueue(
  async (cost, job) => {
    const response = await fetch(`${address}/${cost}`);
    const { tokens } = await response.json();
    job.settle({ tokens });
    return response.ok;
  },
  { workers: 16, rate: new RedisRateLimiter(client, 'llm', { ...budget, unit: 'tokens' }) },
);

await Promise.all([client.ping(), fetch(`${address}/health`)]);
process.send('ready');
await once(process, 'message');
const results = await Promise.all(
  costs.map((cost) => queue.add(cost, { weight: { tokens: most } })),
);
process.send(results.filter((isOk) => !isOk).length);
