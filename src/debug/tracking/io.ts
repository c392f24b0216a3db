/**
 * Notes the requests, sockets, child processes and timers that a holder starts, as far as Node tells
 * of them. It patches nothing, and refers to them only weakly. No credential, query or argument is read.
 */
import type { ChildProcess } from 'node:child_process';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { builtin } from '../../core/node.js';
import { listenTo } from '../channels.js';
import { duration } from '../format.js';
import { isInsideFetch } from './await-sites.js';
import { current } from './context.js';
import { hiddenField } from './hidden-field.js';
import { nearestLive, type IoWait, type SpanRecord } from './records.js';

/** Of those that have ended, a holder keeps about this many. */
const TIDY_EVERY = 32;

/** What a holder waits for if it listens for this event of a socket. */
const SOCKET_EVENTS: Record<string, string> = {
  data: 'no data yet',
  readable: 'no data yet',
  drain: 'the other end does not read',
  connect: 'still connecting',
  secureConnect: 'still connecting',
};

interface FetchRequest {
  method: string;
  origin: string | URL;
  path: string;
}

interface Timeout extends NodeJS.Timeout {
  _destroyed: boolean;
  _idleTimeout: number;
  _repeat: unknown;
}

const ownTimers = /* @__PURE__ */ new WeakSet<object>();
const seenRequests = /* @__PURE__ */ new WeakSet<ClientRequest>();
const tickStarters = /* @__PURE__ */ hiddenField<SpanRecord>();
const fetchStates = /* @__PURE__ */ new WeakMap<FetchRequest, 'answered' | 'over'>();

export function ignoreTimer(handle: unknown): void {
  if (current !== undefined && typeof handle === 'object') ownTimers.add(handle!);
}

function note<Resource extends object>(
  kind: IoWait['kind'],
  resource: Resource,
  describe: (resource: Resource) => string | false,
  bytes?: (resource: Resource) => number,
  starter = current,
): void {
  const holder = nearestLive(starter);
  if (holder?.phase !== 'holding') return;
  const reference = new WeakRef(resource);
  const read = <T>(reader: ((resource: Resource) => T) | undefined): T | undefined => {
    const alive = reference.deref();
    return alive && reader?.(alive);
  };
  const io = (holder.io ??= new Set());
  if (io.size > 0 && io.size % TIDY_EVERY === 0)
    for (const old of io) if (old.describe() === undefined) io.delete(old);
  io.add({ kind, describe: () => read(describe) || undefined, bytes: () => read(bytes) ?? 0 });
}

function address(origin: string | URL, path: string): string {
  if (!URL.canParse(path, String(origin))) return 'an address that is no URL';
  const { protocol, host, pathname } = new URL(path, origin);
  return `${protocol}//${host}${pathname}`;
}

function stage(isAnswered: boolean): string {
  return isAnswered ? 'the body has not ended' : 'no response yet';
}

function bytesOf(socket: Socket | null | undefined): number {
  return (socket?.bytesRead ?? 0) + (socket?.bytesWritten ?? 0);
}

function describeFetch(request: FetchRequest): string | false {
  const state = fetchStates.get(request);
  return (
    state !== 'over' &&
    `fetch ${request.method} ${address(request.origin, request.path)}: ${stage(state === 'answered')}`
  );
}

function describeRequest(
  request: ClientRequest & { res?: IncomingMessage | null },
): string | false {
  if (request.destroyed || request.res?.complete) return false;
  const url = address(
    `${request.protocol}//${String(request.getHeader('host') ?? request.host)}`,
    request.path,
  );
  return `HTTP ${request.method} ${url}: ${request.socket ? stage(Boolean(request.res)) : 'its agent has no free socket'}`;
}

function describeChild(child: ChildProcess): string | false {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return false;
  const unread = (['stdout', 'stderr'] as const).find(
    (name) => child[name] && child[name].readableLength >= child[name].readableHighWaterMark,
  );
  const state = unread === undefined ? 'still running' : `nobody reads its ${unread}`;
  return `child process ${builtin('path').basename(child.spawnfile)}, pid ${child.pid}: ${state}`;
}

function describeTimer(timer: Timeout): string | false {
  const isAwaitable =
    !timer._destroyed && !timer._repeat && timer.hasRef() && !ownTimers.has(timer);
  return isAwaitable && `a timer of ${duration(timer._idleTimeout)}`;
}

/** A socket is often opened long before, so the sign of a wait is a new listener. */
function onSocketListener(this: Socket, event: string, listener: () => void): void {
  if (!Object.hasOwn(SOCKET_EVENTS, event) || isInsideFetch()) return;
  note('socket', this, socketDescriber(event, new WeakRef(listener)), bytesOf);
}

function socketDescriber(
  event: string,
  listener: WeakRef<() => void>,
): (socket: Socket) => string | false {
  return (socket) => {
    const peer = socket.remotePort ? ` to ${socket.remoteAddress}:${socket.remotePort}` : '';
    const isAwaited = !socket.destroyed && socket.listeners(event).includes(listener.deref()!);
    return isAwaited && `a socket${peer}: ${SOCKET_EVENTS[event]}`;
  };
}

/** Node 20 tells of a request only once it is sent, in a tick that its caller has scheduled. */
function onRequest({ request }: { request: ClientRequest }): void {
  if (seenRequests.has(request)) return;
  seenRequests.add(request);
  const starter = current ?? tickStarters.get(builtin('async_hooks').executionAsyncResource());
  note('request', request, describeRequest, ({ socket }) => bytesOf(socket), starter);
}

const watchSocket = ({ socket }: { socket: Socket }): unknown =>
  socket.on('newListener', onSocketListener);

const CHANNELS: Record<string, (message: never) => unknown> = {
  'undici:request:create': ({ request }: { request: FetchRequest }) =>
    note('request', request, describeFetch),
  'undici:request:headers': ({ request }: { request: FetchRequest }) =>
    fetchStates.set(request, 'answered'),
  'undici:request:trailers': ({ request }: { request: FetchRequest }) =>
    fetchStates.set(request, 'over'),
  'undici:request:error': ({ request }: { request: FetchRequest }) =>
    fetchStates.set(request, 'over'),
  'http.client.request.created': onRequest,
  'http.client.request.start': onRequest,
  child_process: ({ process: child }: { process: ChildProcess }) =>
    note(
      'child',
      child,
      describeChild,
      ({ stdout, stderr }) => bytesOf(stdout as Socket) + bytesOf(stderr as Socket),
    ),
  'net.client.socket': watchSocket,
  'net.server.socket': watchSocket,
};

function onResource(_id: number, type: string, _trigger: number, resource: object): void {
  if (current === undefined || isInsideFetch()) return;
  if (type === 'Timeout') note('timer', resource as Timeout, describeTimer);
  else if (type === 'TickObject') tickStarters.add(resource, current);
}

/** Returns what stops it. */
export function followIo(): () => void {
  const stops = Object.entries(CHANNELS).map(([name, listener]) => listenTo(name, listener));
  const hook = builtin('async_hooks').createHook({ init: onResource }).enable();
  return () => {
    hook.disable();
    for (const stop of stops) stop();
  };
}
