import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP proxy on loopback, between a client and our Redis, that can be made to fail. */
export async function startProxy(targetPort) {
  const sockets = new Set();
  const proxy = {
    /** Drops everything in both directions, and keeps the connections open. */
    isCut: false,
    /** Where new connections go. */
    targetPort,
    /** Lets the next request through, then breaks its connection instead of replying. */
    losesNextReply: false,
    dropConnections: () => sockets.forEach((socket) => socket.destroy()),
    stop: () => (server.close(), proxy.dropConnections()),
  };
  const server = createServer((near) => {
    const far = connect(proxy.targetPort, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('error', () => {}).on('close', () => (sockets.delete(from), to.destroy()));
      from.on('data', (data) => {
        if (from === far && proxy.losesNextReply) {
          proxy.losesNextReply = false;
          from.destroy();
        } else if (!proxy.isCut) to.write(data);
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(proxy, { port: server.address().port });
}
