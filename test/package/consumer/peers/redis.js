// Takes a client's package and a port. Prints the order in which two callers use one mutex.
import { RedisMutex, RedisRateLimiter } from 'waitwise/redis';

const [name, port] = process.argv.slice(2);
const address = { host: '127.0.0.1', port: Number(port) };
const { default: library } = await import(name);
const client =
  name === 'ioredis'
    ? new library(address)
    : await library.createClient({ socket: address }).connect();

const [mutex, rate] = [new RedisMutex(client, name), new RedisRateLimiter(client, name, 100)];
const order = [];
const use = async (n) => {
  order.push(n);
  await rate.acquire();
  order.push(n);
};
await Promise.all([1, 2].map((n) => mutex.run(() => use(n))));
console.log(order.join());
await client.quit();
