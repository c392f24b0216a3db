import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';

export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Starts a Redis of our own on loopback, which keeps nothing on disk. */
export async function startRedis(wantedPort, flags = [], configFile) {
  const port = wantedPort ?? (await freePort());
  const args = [
    ...(configFile ? [configFile] : []),
    '--port',
    port,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    '--dbfilename',
    `waitwise-${port}.rdb`,
    ...flags,
  ];
  const child = spawn('redis-server', args, {
    cwd: tmpdir(),
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  let log = '';
  const isUp = await new Promise((resolve) => {
    child.stdout.on(
      'data',
      (chunk) => /Ready to accept|Sentinel ID is/.test((log += chunk)) && resolve(true),
    );
    exited.then(() => resolve(false));
  });
  if (isUp) return { port, child, stop: () => (child.kill('SIGKILL'), exited) };
  // Somebody else took the port between the probe and the start.
  if (wantedPort === undefined && /already in use/.test(log))
    return startRedis(undefined, flags, configFile);
  throw new Error(`redis-server did not start:\n${log}`);
}
