/** One limit's calls to Redis: how the last one went, when to make the next, and who may wait for it. */
import { now, Timer } from '../core/clock.js';
import { messageOf } from '../core/errors.js';
import { refusal, type Facts, type Subject } from '../core/observer.js';
import { noConnection, type Connection, type ConnectionUser } from './connection.js';
import { unavailable } from './refusals.js';
import type { RemoteWaitList } from './remote-wait-list.js';
import type { Script } from './script.js';

/** The longest that a waiter goes without asking: a message can be lost, and a wait can shorten. */
const POLL_MS = 1000;
/** The same, for a client that gets no messages. */
const BUSY_POLL_MS = 100;
/** The pause after a call that failed, but may work again. */
const RETRY_MS = 100;
/** A Redis that has not answered in this time counts as down. */
const SILENCE_MS = 1000;
/** After a block of the event loop, timers fire before a reply that has long arrived is read. */
const READING_MS = 50;
/** The longest that a caller waits for its release or its `settle` to reach Redis. */
export const CONFIRM_MS = 500;

export interface Polling extends ConnectionUser {
  readonly subject: Subject;
  readonly waiters: RemoteWaitList;
  /** It is time to ask Redis again. */
  due(): void;
}

function noAnswer(): Error {
  return new Error(`it has not answered for ${SILENCE_MS} ms`);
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
  readonly #rejectsWhenDown: boolean;
  /** How many calls have gone unanswered for `SILENCE_MS`. */
  #overdue = 0;
  #lastError: unknown;
  #answeredAt = -Infinity;
  #timer: Timer | undefined;
  #timerAt = Infinity;

  constructor(connection: Connection, keys: string[], owner: Polling, rejectsWhenDown: boolean) {
    this.connection = connection;
    this.#keys = keys;
    this.#owner = owner;
    this.#rejectsWhenDown = rejectsWhenDown;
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

  /** Says whether Redis may answer a new call. If not, and calls are not to wait for it, it throws. */
  checkUp(): boolean {
    if (this.#overdue === 0 && !this.connection.isDown) return true;
    if (!this.#rejectsWhenDown) return false;
    const { subject } = this.#owner;
    throw refusal(subject, unavailable(this.#overdue > 0 ? noAnswer() : noConnection(), subject));
  }

  /** Ends the waits of those who are not to wait for Redis. */
  noteDown(cause: unknown = noConnection()): void {
    const { subject, waiters } = this.#owner;
    if (this.#rejectsWhenDown) waiters.refuseAll(() => unavailable(cause, subject));
    else waiters.declineTries();
  }

  async run(script: Script, args: (string | number)[]): Promise<string[]> {
    const stopTiming = this.#timeCall();
    try {
      const reply = await this.connection.run(script, this.#keys, args);
      this.#lastError = undefined;
      this.#answeredAt = now();
      return reply;
    } catch (error) {
      this.#lastError = error;
      if (this.fatal(error) === undefined) this.noteDown(error);
      throw error;
    } finally {
      stopTiming();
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

  /** Returns what to call when the call has ended. */
  #timeCall(): () => void {
    let isOverdue = false;
    const giveUp = (): void => {
      isOverdue = true;
      this.#overdue++;
      this.noteDown(noAnswer());
    };
    let timer = new Timer(SILENCE_MS, () => (timer = new Timer(READING_MS, giveUp, false)), false);
    return () => (isOverdue ? void this.#overdue-- : timer.stop());
  }

  readonly #fire = (): void => {
    this.#timerAt = Infinity;
    this.#owner.due();
  };
}
