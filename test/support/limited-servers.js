// Rate limiters that others wrote, each in a process of its own on loopback. Both count per second.
import { fork, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from './redis-server.js';

const nginx = ['nginx', '/usr/sbin/nginx'].find((path) => spawnSync(path, ['-v']).status === 0);
export const hasNginx = nginx !== undefined;

/** `headers` is `draft-6`, `draft-7`, `draft-8` or `legacy`. */
export async function startExpress(headers, limit) {
  const child = fork(new URL('../fixtures/express-limited.js', import.meta.url), [headers, limit], {
    execArgv: [],
  });
  const [port] = await once(child, 'message');
  return {
    url: `http://127.0.0.1:${port}`,
    setLimit: (next) => child.send(next),
    stop: () => child.disconnect(),
  };
}

async function untilListening(port) {
  for (let tries = 0; ; tries++) {
    const socket = connect(port, '127.0.0.1');
    try {
      return void (await once(socket, 'connect'));
    } catch (error) {
      if (tries === 500) throw error;
      await sleep(20);
    } finally {
      socket.destroy();
    }
  }
}

/** It sends no header about its limit. */
export async function startNginx(limit, { burst, status = 429 }) {
  const folder = mkdtempSync(join(tmpdir(), 'waitwise-nginx-'));
  const [port, file] = [await freePort(), join(folder, 'nginx.conf')];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder};`,
  );
  // `return` would answer before the limit is applied, and `empty_gif` does not.
  const configure = (rate) =>
    writeFileSync(
      file,
      `daemon off; pid ${folder}/pid; error_log stderr emerg; events {}
      http {
        access_log off; keepalive_requests 1000000; ${temporary.join(' ')}
        limit_req_zone $binary_remote_addr zone=all:1m rate=${rate}r/s; limit_req_status ${status};
        server { listen 127.0.0.1:${port}; location / { limit_req zone=all ${burst > 0 ? `burst=${burst} nodelay` : ''}; empty_gif; } }
      }`,
    );
  configure(limit);
  const child = spawn(nginx, ['-p', folder, '-c', file, '-e', 'stderr'], { stdio: 'inherit' });
  const exited = once(child, 'exit');
  await untilListening(port);
  return {
    url: `http://127.0.0.1:${port}`,
    setLimit: (next) => (configure(next), child.kill('SIGHUP')),
    async stop() {
      child.kill();
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
