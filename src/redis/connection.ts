/** What all limits on one client share: running scripts, hearing of grants, and noticing its end. */
import { now, Timer } from '../core/clock.js';
import { ClosedError, WaitwiseError } from '../core/errors.js';
import { builtin } from '../core/node.js';
import type { Subject } from '../core/observer.js';
import { plain } from '../core/text.js';
import { driverFor, type Driver, type RedisClient } from './driver.js';
import { PREFIX } from './keys.js';

/** A limit that has waiters or holders. */
export interface ConnectionUser {
  /** The client was closed. */
  closed(): void;
  /** A message for this user. */
  hear?(message: string): void;
  /** Messages may have been missed. */
  catchUp?(): void;
}

export class Script {
  #sha: string | undefined;

  constructor(readonly source: string) {}

  get sha(): string {
    return (this.#sha ??= builtin('crypto').createHash('sha1').update(this.source).digest('hex'));
  }
}

/** How long the second connection outlives the last waiter. */
const LINGER_MS = 2000;
const RESUBSCRIBE_MS = 3000;
/** Replies that no retry can cure. */
const PERMANENT = /^(WRONGTYPE|NOPERM|NOAUTH|WRONGPASS|CROSSSLOT|ERR (?!max number))/;

const connections = new WeakMap<RedisClient, Connection>();

export class Connection {
  readonly channel = `${PREFIX}:wake:${crypto.randomUUID()}`;
  readonly #driver: Driver;
  readonly #users = new Map<string, ConnectionUser>();
  #subscription: { close(): void } | undefined;
  #isSubscribed = false;
  #retryAt = -Infinity;
  #idleTimer: Timer | undefined;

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
    const onEnd = (): void => {
      this.#unsubscribe();
      for (const user of this.#users.values()) user.closed();
    };
    client.on('end', onEnd);
    // What a node-redis cluster calls its end.
    if (this.#driver.isCluster) client.on('disconnect', onEnd);
    // Redis may have lost its data meanwhile, which holders must hear of at once.
    client.on('ready', () => this.#catchUp());
  }

  /** Whether a message that reaches nobody shows that this process is gone. */
  get isReachable(): boolean {
    return this.#isSubscribed && !this.#driver.isCluster;
  }

  join(id: string, user: ConnectionUser): void {
    this.#users.set(id, user);
  }

  leave(id: string): void {
    if (!this.#users.delete(id) || this.#subscription === undefined) return;
    this.#idleTimer?.stop();
    this.#idleTimer = new Timer(
      LINGER_MS,
      () => this.#users.size === 0 && this.#unsubscribe(),
      false,
    );
  }

  async run(script: Script, keys: string[], args: (string | number)[]): Promise<string[]> {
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
    if (this.#driver.isClosed) return closedError(subject);
    if (!(cause instanceof Error && PERMANENT.test(cause.message))) return undefined;
    return new WaitwiseError('REDIS_FAILED', `Redis refused ${subject}: ${plain(cause.message)}`, {
      name: subject.name,
      cause,
    });
  }

  /** Without a subscription, as when Redis forbids one, waiters still get their turn by polling. */
  subscribe(): void {
    if (this.#subscription !== undefined || this.#driver.isClosed || now() < this.#retryAt) return;
    const onEnd = (): void => {
      if (this.#subscription !== subscription) return;
      this.#retryAt = now() + RESUBSCRIBE_MS;
      this.#unsubscribe();
    };
    const onMessage = (message: string): void =>
      this.#users.get(message.slice(0, message.indexOf(':')))?.hear?.(message);
    const subscription = this.#driver.listen(this.channel, { onMessage, onEnd });
    this.#subscription = subscription;
    subscription.ready.then(() => {
      if (this.#subscription !== subscription) return subscription.close();
      this.#isSubscribed = true;
      this.#catchUp();
    }, onEnd);
  }

  #catchUp(): void {
    for (const user of this.#users.values()) user.catchUp?.();
  }

  #unsubscribe(): void {
    const subscription = this.#subscription;
    this.#subscription = undefined;
    this.#isSubscribed = false;
    subscription?.close();
  }
}

export function closedError(subject: Subject): ClosedError {
  return new ClosedError(
    `the Redis client of ${subject} is closed, or was never connected`,
    subject,
  );
}
