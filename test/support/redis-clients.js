const host = '127.0.0.1';
const ignore = () => {};

async function ioredisOf(client) {
  await new Promise((resolve) => client.on('error', ignore).once('ready', resolve));
  return {
    client,
    command: (...args) => client.call(...args),
    quit: () => client.quit(),
    destroy: () => client.disconnect(),
  };
}

async function nodeRedisOf(client) {
  await client.on('error', ignore).connect();
  return {
    client,
    command: (...args) => client.sendCommand(args),
    quit: () => client.close(),
    destroy: () => client.isOpen && client.destroy(),
  };
}

const retryStrategy = () => 50;

function ioredis(name) {
  // A CommonJS module's default is the class, which has the others on it.
  const load = async () => (await import(name)).default;
  return {
    single: async (port, options) =>
      ioredisOf(new (await load())({ port, host, retryStrategy, ...options })),
    sentinel: async (port) =>
      ioredisOf(new (await load())({ sentinels: [{ host, port }], name: 'main', retryStrategy })),
    cluster: async (port) => ioredisOf(new (await load()).Cluster([{ host, port }])),
  };
}

function nodeRedis(name) {
  return {
    single: async (port, options) =>
      nodeRedisOf(
        (await import(name)).createClient({
          socket: { port, host, reconnectStrategy: 50 },
          ...options,
        }),
      ),
    sentinel: async (port) =>
      nodeRedisOf(
        (await import(name)).createSentinel({ name: 'main', sentinelRootNodes: [{ host, port }] }),
      ),
    cluster: async (port) =>
      nodeRedisOf((await import(name)).createCluster({ rootNodes: [{ socket: { host, port } }] })),
  };
}

/** Both ends of each peer's range, for each way to run Redis on loopback. */
export const libraries = {
  ioredis: ioredis('ioredis'),
  'node-redis': nodeRedis('redis'),
  'ioredis 5.0': ioredis('ioredis-5'),
  'node-redis 5.0': nodeRedis('redis-5'),
};

/** Connects the latest of each kind of client to one server. Both retry every 50 ms. */
export const clients = {
  ioredis: libraries.ioredis.single,
  'node-redis': libraries['node-redis'].single,
};
