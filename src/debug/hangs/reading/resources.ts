/** Lists what keeps a thread's event loop alive. It shows addresses and the names of programs, and no arguments. */
import type { ChildProcess } from 'node:child_process';
import type { AddressInfo, Server, Socket } from 'node:net';
import type { Worker } from 'node:worker_threads';
import { orElse } from '../../../core/functions/or-else.js';
import { builtin } from '../../../core/node.js';
import { noop } from '../../../core/promises.js';
import { duration, functionName } from '../../format.js';
import type { Stack } from '../../stacks/frames.js';
import { isHeirOf } from '../../stacks/heap-search.js';
import type { Resource } from './types.js';

/** Node's native side of a socket, a server or a worker. */
interface Handle {
  reading?: boolean;
  /** Under TLS, the handle of the plain socket. */
  _parent?: object;
  hasRef?(): boolean;
}

type OpenSocket = Socket & { _handle?: Handle; server?: Server; fd?: number };

interface Timeout {
  _destroyed: boolean;
  _idleTimeout: number;
  _repeat: number | null;
  _onTimeout: unknown;
  hasRef(): boolean;
}

/** By the name of its class. */
const OTHER_KINDS: Record<string, string> = {
  FSWatcher: 'a file watcher',
  StatWatcher: 'a file watcher',
  Pipe: 'a channel to another process',
  MessagePort: 'a message port',
  FSReqCallback: 'a call to the file system',
  FSReqPromise: 'a call to the file system',
  GetAddrInfoReqWrap: 'a DNS lookup',
  QueryReqWrap: 'a DNS lookup',
};

function fromProcess(method: '_getActiveHandles' | '_getActiveRequests'): object[] {
  return (Reflect.get(process, method) as (() => object[]) | undefined)?.call(process) ?? [];
}

/** Node keeps the handles of workers and UDP sockets under symbols. */
function hiddenPartsOf(owner: object): object[] {
  return Object.getOwnPropertySymbols(owner)
    .map((symbol): unknown => Object.getOwnPropertyDescriptor(owner, symbol)!.value)
    .filter((part) => typeof part === 'object' && part !== null)
    .flatMap((part) => [part, (part as { handle?: object }).handle ?? []].flat());
}

function spellAddress(address: AddressInfo | string | null): string {
  if (address === null || typeof address === 'string') return address ?? 'no address';
  return `${address.family === 'IPv6' ? `[${address.address}]` : address.address}:${address.port}`;
}

function describeSocket(socket: OpenSocket): string | undefined {
  // A socket keeps the loop alive only while it reads, writes or connects.
  if (!socket._handle?.reading && !socket.connecting && socket.writableLength === 0) return;
  if (socket.fd !== undefined) return ['stdin', 'stdout', 'stderr'][socket.fd] ?? 'a pipe';
  if (socket.server instanceof builtin('net').Server)
    return `a connection to the server on ${spellAddress(socket.server.address())}`;
  if (socket.connecting) return 'a socket that is connecting';
  return socket.remotePort ? `a socket to ${socket.remoteAddress}:${socket.remotePort}` : 'a pipe';
}

function describeHandle(owner: object): string | undefined {
  const { Server, Socket } = builtin('net');
  if (owner instanceof Socket) return describeSocket(owner);
  if (owner instanceof Server) return `a server on ${spellAddress(owner.address())}`;
  if ('spawnfile' in owner) {
    const { spawnfile, pid } = owner as ChildProcess;
    return `a child process (${builtin('path').basename(spawnfile)}, pid ${pid})`;
  }
  if ('addMembership' in owner) return 'a UDP socket';
  return OTHER_KINDS[owner.constructor.name];
}

function describeTimer(timer: Timeout): string | undefined {
  if (timer._destroyed || !timer.hasRef()) return undefined;
  const name = functionName(timer._onTimeout);
  const kind = timer._repeat === null ? 'a timer' : 'an interval';
  return `${kind} of ${duration(timer._idleTimeout)}${name ? ` (function ${name})` : ''}`;
}

function describeWorker(worker: Worker): string | undefined {
  const handle = hiddenPartsOf(worker).find((part) => 'startThread' in part) as Handle | undefined;
  return handle && handle.hasRef?.() !== false ? `a worker thread (${worker.threadId})` : undefined;
}

/** The prototypes by which a search of the heap finds timers and workers. Node has no list of either. */
export function resourcePrototypes(): [timer: object, worker: object] {
  const { setTimeout, clearTimeout } = builtin('timers');
  const timer = setTimeout(noop, 1);
  clearTimeout(timer);
  return [Object.getPrototypeOf(timer) as object, builtin('worker_threads').Worker.prototype];
}

/** `found` is what a search of the heap has found. `openingOf` knows where an object of Node's was made. */
export function readResources(
  found: object[],
  prototypes: ReturnType<typeof resourcePrototypes>,
  openingOf: (part: object) => Stack | undefined,
): Resource[] {
  const [timers, workers] = prototypes.map((one) => found.filter((it) => isHeirOf([one], it)));
  const handles = [...fromProcess('_getActiveHandles'), ...fromProcess('_getActiveRequests')];
  // The ports of a worker and the pipes of a child tell nothing more than their owner does.
  const parts = new Set<unknown>([
    ...workers!.flatMap(hiddenPartsOf),
    ...handles.flatMap((owner) => (owner as Partial<ChildProcess>).stdio ?? []),
  ]);
  const toResources = <T extends object>(
    owners: T[],
    describe: (owner: T) => string | undefined,
  ): Resource[] =>
    owners.flatMap((owner) => {
      if (parts.has(owner)) return [];
      // A program or a library may have changed any of these objects.
      const what = orElse(() => describe(owner), 'a resource of an unknown kind');
      if (what === undefined) return [];
      const { _handle: handle, server } = owner as Partial<OpenSocket>;
      const makers = [server, owner, handle?._parent, handle, ...hiddenPartsOf(owner)];
      const openedAt = makers.map((part) => part && openingOf(part)).find(Boolean);
      return { what, openedAt: openedAt ?? [] };
    });
  return [
    ...toResources(handles, describeHandle),
    ...toResources(workers as Worker[], describeWorker),
    // A mock of timers may have left objects that only inherit from a timer.
    ...toResources(
      timers!.filter((it) => Object.hasOwn(it, '_onTimeout')) as Timeout[],
      describeTimer,
    ),
  ];
}
