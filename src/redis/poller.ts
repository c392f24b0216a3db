/** One limit's calls to Redis: how the last one went, and when to make the next. */
import { now, Timer } from '../core/clock.js';
import { messageOf } from '../core/errors.js';
import type { Facts, Subject } from '../core/observer.js';
import type { Connection, ConnectionUser } from './connection.js';
import type { Script } from './script.js';

/** The longest that a waiter goes without asking: a message can be lost, and a wait can shorten. */
const POLL_MS = 1000;
/** The same, for a client that gets no messages. */
const BUSY_POLL_MS = 100;
/** The pause after a call that failed, but may work again. */
const RETRY_MS = 100;

export interface Polling extends ConnectionUser {
  readonly subject: Subject;
  /** It is time to ask Redis again. */
  due(): void;
}

/** Its timer never holds the process: the user's client does, for as long as it is open. */
export class Poller {
  /** Tells this limit from all others, in every process. */
  readonly id: string = Buffer.from(crypto.getRandomValues(new Uint8Array(12))).toString(
    'base64url',
  );
  readonly connection: Connection;
  readonly #keys: string[];
  readonly #owner: Polling;
  #lastError: unknown;
  #answeredAt = -Infinity;
  #timer: Timer | undefined;
  #timerAt = Infinity;

  constructor(connection: Connection, keys: string[], owner: Polling) {
    this.connection = connection;
    this.#keys = keys;
    this.#owner = owner;
  }

  /** For the debug log. */
  get facts(): Facts {
    return this.#lastError === undefined ? {} : { lastError: messageOf(this.#lastError) };
  }

  /** Why the last call failed, if it did. */
  get lastError(): unknown {
    return this.#lastError;
  }

  /** Whether Redis has answered within the last two polls. */
  get isAnswered(): boolean {
    return now() < this.#answeredAt + 2 * POLL_MS;
  }

  /** From now until `leave`, the owner hears of messages and of the client's end. */
  join(): void {
    this.connection.join(this.id, this.#owner);
  }

  leave(): void {
    this.stopTimer();
    this.connection.leave(this.id);
  }

  async run(script: Script, args: (string | number)[]): Promise<string[]> {
    try {
      const reply = await this.connection.run(script, this.#keys, args);
      this.#lastError = undefined;
      this.#answeredAt = now();
      return reply;
    } catch (error) {
      this.#lastError = error;
      throw error;
    }
  }

  /** After `run` has failed: the error to fail waiters with, or undefined if `retry` may help. */
  fatal(cause: unknown): Error | undefined {
    return this.connection.fatal(cause, this.#owner.subject);
  }

  retry(): void {
    this.join();
    this.dueIn(RETRY_MS);
  }

  /** For a waiter whose turn Redis expects in `ms`. */
  pollWithin(ms: number): void {
    this.dueIn(Math.min(ms, this.connection.canListen ? POLL_MS : BUSY_POLL_MS));
  }

  /** Calls the owner's `due` in `ms`, unless it will be called sooner. */
  dueIn(ms: number): void {
    const at = now() + ms;
    if (at >= this.#timerAt) return;
    this.#timer?.stop();
    this.#timerAt = at;
    this.#timer = new Timer(ms, this.#fire, false);
  }

  stopTimer(): void {
    this.#timer?.stop();
    this.#timerAt = Infinity;
  }

  readonly #fire = (): void => {
    this.#timerAt = Infinity;
    this.#owner.due();
  };
}
