const ignore = () => {};

/** Connects each kind of client to a Redis on loopback. Both retry every 50 ms. */
export const clients = {
  async ioredis(port) {
    const client = new (await import('ioredis')).Redis(port, '127.0.0.1', {
      retryStrategy: () => 50,
    }).on('error', ignore);
    await client.ping();
    return {
      client,
      command: (...args) => client.call(...args),
      quit: () => client.quit(),
      destroy: () => client.disconnect(),
    };
  },
  async 'node-redis'(port) {
    const client = (await import('redis'))
      .createClient({ socket: { port, host: '127.0.0.1', reconnectStrategy: 50 } })
      .on('error', ignore);
    await client.connect();
    return {
      client,
      command: (...args) => client.sendCommand(args),
      quit: () => client.close(),
      destroy: () => client.isOpen && client.destroy(),
    };
  },
};
