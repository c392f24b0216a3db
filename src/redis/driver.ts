/** The little that we need of a client, for ioredis and for node-redis. */
import { wrongType } from '../core/check.js';
import { noop } from '../core/promises.js';

/** An ioredis or node-redis client. Its `error` events and its closing stay yours. */
export interface RedisClient {
  /** Opens the second connection, on which waiters listen for grants. */
  duplicate?(...args: never[]): unknown;
  /** Tells when the client connects, fails or closes. */
  on(event: string, listener: () => void): unknown;
}

export interface Listening {
  onMessage(message: string): void;
  /** The subscription has failed or ended. It does not reconnect. */
  onEnd(): void;
}

export interface Subscription {
  ready: Promise<unknown>;
  close(): void;
}

export interface Driver {
  readonly isClosed: boolean;
  readonly isReconnecting: boolean;
  /** Whether it emits `end` when it is closed while connected. */
  readonly reportsEnd: boolean;
  /** A cluster's `PUBLISH` counts only the listeners of one node. */
  readonly isCluster: boolean;
  evaluate(by: 'sha' | 'source', script: string, keys: string[], args: string[]): Promise<unknown>;
  /** Opens a second connection, which never holds the process. */
  listen?(channel: string, listening: Listening): Subscription;
}

interface Emitter {
  on(event: string, listener: (...args: string[]) => void): this;
}

interface IoRedis extends Emitter {
  status: string;
  manuallyClosing?: boolean;
  reconnectTimeout?: unknown;
  isCluster?: boolean;
  stream?: { unref(): void };
  evalsha(sha: string, keyCount: number, ...rest: string[]): Promise<unknown>;
  eval(source: string, keyCount: number, ...rest: string[]): Promise<unknown>;
  duplicate(...overrides: object[]): IoRedis;
  subscribe(channel: string): Promise<unknown>;
  disconnect(): void;
}

interface NodeRedis extends Emitter {
  isOpen: boolean;
  masters?: unknown;
  getMasterNode?: unknown;
  options?: { socket?: object };
  evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  eval(source: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  duplicate(overrides: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  unref?(): void;
  destroy(): void;
}

function ioredisDriver(client: IoRedis): Driver {
  return {
    get isClosed(): boolean {
      // Closed between two attempts to reconnect, ioredis 5 stays as it is.
      const hasGivenUp =
        client.status === 'reconnecting' &&
        client.manuallyClosing === true &&
        !client.reconnectTimeout;
      return client.status === 'end' || hasGivenUp;
    },
    isReconnecting: client.status === 'reconnecting',
    reportsEnd: true,
    isCluster: client.isCluster === true,
    evaluate: (by, script, keys, args) =>
      client[by === 'sha' ? 'evalsha' : 'eval'](script, keys.length, ...keys, ...args),
    listen(channel, { onMessage, onEnd }) {
      const overrides = {
        lazyConnect: false,
        enableOfflineQueue: true,
        retryStrategy: (): null => null,
        sentinelRetryStrategy: (): null => null,
      };
      const copy = client.isCluster ? client.duplicate([], overrides) : client.duplicate(overrides);
      copy
        .on('connect', () => copy.stream?.unref())
        .on('error', noop)
        .on('end', onEnd);
      copy.on('message', (_channel, message) => onMessage(message!));
      return {
        ready: copy.subscribe(channel),
        close: () => void (copy.status !== 'end' && copy.disconnect()),
      };
    },
  };
}

function nodeRedisDriver(client: NodeRedis): Driver {
  const isSentinel = typeof client.getMasterNode === 'function';
  const isCluster = client.masters !== undefined;
  const driver: Driver = {
    get isClosed(): boolean {
      return !client.isOpen;
    },
    isReconnecting: false,
    // The cluster client of version 5.0 ends in silence.
    reportsEnd: !isSentinel && !isCluster,
    isCluster,
    evaluate: (by, script, keys, args) =>
      client[by === 'sha' ? 'evalSha' : 'eval'](script, { keys, arguments: args }),
    listen(channel, { onMessage, onEnd }) {
      const copy = client.duplicate({
        socket: { ...client.options?.socket, reconnectStrategy: false },
      });
      copy.on('error', onEnd).on('end', onEnd).unref?.();
      const ready = copy.connect().then(() => copy.subscribe(channel, onMessage));
      const destroy = (): void => void (copy.isOpen && copy.destroy());
      // A cluster client that is destroyed while it subscribes leaves that connection open.
      return { ready, close: isCluster ? () => void ready.then(destroy, destroy) : destroy };
    },
  };
  // A Sentinel client cannot be duplicated.
  return isSentinel ? Object.assign(driver, { listen: undefined }) : driver;
}

export function driverFor(client: RedisClient): Driver {
  const candidate = Object(client) as Partial<IoRedis> & Partial<NodeRedis>;
  if (typeof candidate.evalsha === 'function' && 'status' in candidate)
    return ioredisDriver(candidate as IoRedis);
  if (
    typeof candidate.evalSha === 'function' &&
    typeof (candidate.duplicate ?? candidate.getMasterNode) === 'function'
  )
    return nodeRedisDriver(candidate as NodeRedis);
  throw wrongType('client', 'an ioredis or node-redis client, and no pool', client);
}
