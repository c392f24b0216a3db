// Redis in the three ways that people run it. Each has a `port` for clients, and a `move` of its data.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, vi } from 'vitest';
import { startProxy } from './proxy.js';
import { clients } from './redis-clients.js';
import { freePort, startRedis } from './redis-server.js';

const host = '127.0.0.1';

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 20 });

const shows = (node, pattern, ...command) =>
  eventually(async () => expect(String(await node.command(...command))).toMatch(pattern));

class Servers {
  nodes = [];
  folder = mkdtempSync(join(tmpdir(), 'waitwise-redis-'));

  async start(flags, { port, configFile } = {}) {
    const server = await startRedis(port, ['--dir', this.folder, ...flags], configFile);
    const { command, destroy } = await clients.ioredis(server.port);
    const node = { ...server, command, stop: () => (destroy(), server.stop()) };
    this.nodes.push(node);
    return node;
  }

  async startReplica(primary, port) {
    const node = await this.start(
      ['--repl-diskless-sync-delay', 0, ...(primary ? ['--replicaof', host, primary.port] : [])],
      { port },
    );
    if (primary) await shows(node, 'link_status:up', 'INFO', 'replication');
    return node;
  }

  stop = async () => {
    await Promise.all(this.nodes.map((node) => node.stop()));
    rmSync(this.folder, { recursive: true, force: true });
  };
}

/** A planned failover behind one address. As with a DNS name, only new connections follow it. */
export async function oneAddress() {
  const servers = new Servers();
  let primary = await servers.startReplica();
  let replica = await servers.startReplica(primary);
  const proxy = await startProxy(primary.port);
  return {
    port: proxy.port,
    primaries: () => [primary],
    async move() {
      await shows(replica, 'link_status:up', 'INFO', 'replication');
      await primary.command('FAILOVER');
      await shows(replica, /^master/, 'ROLE');
      [primary, replica, proxy.targetPort] = [replica, primary, replica.port];
      await shows(replica, 'no-failover', 'INFO', 'replication');
      // As a managed service does. Listeners stay, and still get the replicated messages.
      await replica.command('CLIENT', 'KILL', 'TYPE', 'normal');
    },
    stop: () => (proxy.stop(), servers.stop()),
  };
}

/** A failover by Sentinel that loses no write: the primary takes none from its start until it is killed. */
export async function sentinel() {
  const servers = new Servers();
  let primary = await servers.startReplica();
  let replica = await servers.startReplica(primary);
  const configFile = join(servers.folder, 'sentinel.conf');
  writeFileSync(
    configFile,
    `sentinel monitor main ${host} ${primary.port} 1\nsentinel failover-timeout main 2000\n`,
  );
  const watcher = await servers.start(['--sentinel'], { configFile });
  return {
    port: watcher.port,
    primaries: () => [primary],
    async move() {
      await shows(watcher, /flags,slave,.*master-link-status,ok/, 'SENTINEL', 'REPLICAS', 'main');
      await primary.command('CONFIG', 'SET', 'min-replicas-to-write', 9);
      const [, offset] = await primary.command('ROLE');
      await eventually(async () =>
        expect((await replica.command('ROLE'))[4]).toBeGreaterThanOrEqual(offset),
      );
      await eventually(() => watcher.command('SENTINEL', 'FAILOVER', 'main'));
      await shows(
        watcher,
        `${host},${replica.port}`,
        'SENTINEL',
        'GET-MASTER-ADDR-BY-NAME',
        'main',
      );
      await primary.stop();
      [primary, replica] = [replica, await servers.startReplica(replica, primary.port)];
    },
    stop: servers.stop,
  };
}

/** Two nodes. `redis-cli` moves slot 0 between them, which is the slot of the key "3560". */
export async function cluster() {
  const servers = new Servers();
  const nodes = [];
  for (const half of [0, 1]) {
    const bus = await freePort();
    const flags = [
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      bus,
      '--cluster-config-file',
      `${half}.conf`,
    ];
    const node = await servers.start(flags);
    nodes.push({ ...node, bus, id: await node.command('CLUSTER', 'MYID') });
    await node.command('CLUSTER', 'ADDSLOTSRANGE', half * 8192, half * 8192 + 8191);
  }
  await nodes[0].command('CLUSTER', 'MEET', host, nodes[1].port, nodes[1].bus);
  for (const node of nodes) await shows(node, 'state:ok', 'CLUSTER', 'INFO');
  expect(await nodes[0].command('CLUSTER', 'KEYSLOT', '3560')).toBe(0);
  return {
    port: nodes[0].port,
    primaries: () => nodes,
    async move() {
      const [from, to] = nodes;
      // One key at a time, so that a limit's keys are on two nodes for a while.
      const options = { from: from.id, to: to.id, slots: 1, pipeline: 1 };
      const flags = Object.entries(options).flatMap(([name, value]) => [
        `--cluster-${name}`,
        `${value}`,
      ]);
      const args = ['--cluster', 'reshard', `${host}:${from.port}`, ...flags, '--cluster-yes'];
      // It refuses to begin while the nodes still disagree about the last move.
      await eventually(() => promisify(execFile)('redis-cli', args));
      nodes.reverse();
    },
    stop: servers.stop,
  };
}
