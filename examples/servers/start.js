import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';

/** Starts one of the servers in this folder in another process, and gives its address. */
export async function startServer(name) {
  const child = fork(new URL(`${name}.js`, import.meta.url), { execArgv: [] });
  const [port] = await once(child, 'message');
  return { url: `http://127.0.0.1:${port}`, stop: () => child.disconnect() };
}

/** The other end of `startServer`. The server ends with its parent. */
export function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1', () =>
    process.send(server.address().port),
  );
  process.on('disconnect', () => process.exit());
}
