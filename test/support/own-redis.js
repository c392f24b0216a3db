import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startProxy } from './proxy.js';
import { libraries } from './redis-clients.js';
import { startRedis } from './redis-server.js';

/** Gives the tests of a `describe` a Redis of their own. Each connection ends with its test. */
export function ownRedis(library = 'ioredis') {
  let [server, admin, lastKey] = [undefined, undefined, 0];
  beforeAll(async () => {
    server = await startRedis();
    admin = await libraries.ioredis.single(server.port);
  });
  afterAll(() => (admin.destroy(), server.stop()));
  async function connect(port = server.port) {
    const connection = await libraries[library].single(port);
    onTestFinished(connection.destroy);
    return connection;
  }
  return {
    connect,
    newKey: () => `key${++lastKey}`,
    command: (...args) => admin.command(...args),
    async viaProxy() {
      const proxy = await startProxy(server.port);
      onTestFinished(proxy.stop);
      return { proxy, ...(await connect(proxy.port)) };
    },
  };
}
