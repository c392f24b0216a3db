/** What all limits on one client share: running scripts, and following the client through outages to its end. */
import { Timer } from '../core/clock.js';
import { ClosedError } from '../core/errors.js';
import type { Subject } from '../core/observer.js';
import { driverFor, type Driver, type RedisClient } from './driver.js';
import { Listener } from './listener.js';
import { refusalOf } from './refusals.js';
import type { Script } from './script.js';

/** A limit that has waiters or holders. */
export interface ConnectionUser {
  /** The client was closed. */
  closed(): void;
  /** The client has lost its connection, and is trying to get it back. */
  disconnected(): void;
  /** A message for this user. */
  hear(message: string): void;
  /** Messages may have been missed. */
  catchUp(): void;
}

/** How often to look whether a client that gives no event has been closed. */
const WATCH_MS = 100;

const connections = new WeakMap<RedisClient, Connection>();

export class Connection {
  readonly listener: Listener;
  readonly #driver: Driver;
  readonly #users = new Map<string, ConnectionUser>();
  /** The client has lost its connection, and is trying to get it back. */
  #isDown: boolean;
  #watch: Timer | undefined;

  static of(client: RedisClient): Connection {
    let connection = connections.get(client);
    if (connection === undefined) {
      connection = new Connection(client);
      connections.set(client, connection);
    }
    return connection;
  }

  private constructor(client: RedisClient) {
    this.#driver = driverFor(client);
    this.#isDown = this.#driver.isReconnecting;
    this.listener = new Listener(this.#driver, {
      onMessage: (message) =>
        this.#users.get(message.slice(0, message.indexOf(':')))?.hear(message),
      onReady: () => this.#catchUp(),
    });
    client.on('end', this.#end);
    // What a node-redis cluster calls its end.
    if (this.#driver.isCluster) client.on('disconnect', this.#end);
    client.on('reconnecting', () => {
      this.#isDown = true;
      this.#watchForEnd();
      for (const user of this.#users.values()) user.disconnected();
    });
    client.on('ready', () => {
      this.#isDown = false;
      // It may be on another server now, or Redis may have lost its data, which holders must hear of at once.
      this.listener.close();
      this.#catchUp();
    });
  }

  get isDown(): boolean {
    return this.#isDown && !this.#driver.isClosed;
  }

  get canListen(): boolean {
    return this.#driver.listen !== undefined;
  }

  join(id: string, user: ConnectionUser): void {
    this.#users.set(id, user);
    this.#watchForEnd();
  }

  leave(id: string): void {
    if (this.#users.delete(id) && this.#users.size === 0) this.listener.rest();
  }

  async run(script: Script, keys: string[], args: (string | number)[]): Promise<string[]> {
    // A command in the client's offline queue would keep its `quit` waiting, and run when it is stale.
    if (this.#isDown || this.#driver.isClosed) throw noConnection();
    const texts = args.map(String);
    let reply: unknown;
    try {
      reply = await this.#driver.evaluate('sha', script.sha, keys, texts);
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error;
      reply = await this.#driver.evaluate('source', script.source, keys, texts);
    }
    return (reply as unknown[]).map(String);
  }

  /** The error to fail waiters with, or undefined if trying again may help. */
  fatal(cause: unknown, subject: Subject): Error | undefined {
    return this.#driver.isClosed ? closedError(subject) : refusalOf(cause, subject);
  }

  readonly #end = (): void => {
    this.#isDown = false;
    this.listener.close();
    for (const user of this.#users.values()) user.closed();
  };

  /** Its timer holds the process, which the client stops doing at the moment that it is closed. */
  #watchForEnd(): void {
    const isSilent = this.#isDown || !this.#driver.reportsEnd;
    const isInUse = this.#users.size > 0 || this.listener.isOpen;
    if (this.#watch !== undefined || !isSilent || !isInUse) return;
    this.#watch = new Timer(WATCH_MS, () => {
      this.#watch = undefined;
      if (this.#driver.isClosed) this.#end();
      else this.#watchForEnd();
    });
  }

  #catchUp(): void {
    for (const user of this.#users.values()) user.catchUp();
  }
}

export function noConnection(): Error {
  return new Error('the client has no connection to Redis');
}

export function closedError(subject: Subject): ClosedError {
  return new ClosedError(
    `the Redis client of ${subject} is closed, or was never connected`,
    subject,
  );
}
