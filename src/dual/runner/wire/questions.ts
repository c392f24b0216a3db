/**
 * How the worker uses a `dual.proxy`, which stays with its blocked caller. The proxies of one call are a loan.
 *
 * The worker writes a question, stores its loan in ASKED, raises SIGNAL, and blocks. The caller takes ASKED only for
 * the loan that it serves, writes the answer, and stores that loan in SERVED. So the two take turns.
 *
 * They use the memory of replies and requests. That is free, since the worker asks only between its reading of a blocked
 * call and its reply. What does not fit there goes on a port of their own, so that a blocked worker reads no request.
 *
 * A caller that stops serving clears SERVING, and then changes SERVED. The worker clears SERVED, and then reads SERVING
 * before each sleep. So it never sleeps for an answer that will not come.
 */
import type { MessagePort } from 'node:worker_threads';
import { builtin } from '../../../core/node.js';
import type { InlineCodec } from './inline-codec.js';
import { pack, packThrown, unpack, type PackedValue } from './port-codec.js';
import { ON_PORT } from './protocol.js';

/** What is asked of a function, of an iterable, and of an iterator that `open` has given a number. */
export type Use = 'call' | 'open' | 'next' | 'return' | 'throw';
export type Question = [number: number, use: Use, ...args: unknown[]];

interface Posted {
  readonly ok: boolean;
  readonly packed: PackedValue;
  /** The number and the use of a question. Its arguments are packed alone, so that a path in an error counts those. */
  readonly lead?: unknown[];
}

/** One thread's end of the exchange. */
export class Exchange {
  readonly #control: Int32Array;
  readonly #port: MessagePort;
  readonly #outgoing: InlineCodec;
  readonly #incoming: InlineCodec;
  #isWriting = false;

  constructor(
    control: Int32Array,
    port: MessagePort,
    outgoing: InlineCodec,
    incoming: InlineCodec,
  ) {
    this.#control = control;
    this.#port = port;
    this.#outgoing = outgoing;
    this.#incoming = incoming;
  }

  putQuestion(question: Question): void {
    if (this.#write(question, true)) return;
    const packed = pack(question.slice(2), 'arguments', { flat: true });
    this.#post({ ok: true, packed, lead: question.slice(0, 2) });
  }

  putResult(value: unknown): void {
    if (!this.#write(value, false)) this.#post({ ok: true, packed: pack(value, 'result') });
  }

  putError(error: unknown): void {
    this.#post({ ok: false, packed: packThrown(error, 'a dual.proxy') });
  }

  /** Gives the question or the result that the other thread has put, or throws its error. */
  take(): unknown {
    if (this.#control[ON_PORT] === 0) return this.#incoming.read();
    const { receiveMessageOnPort } = builtin('worker_threads');
    let last: unknown;
    // Only the last message counts. Earlier ones belong to calls that were given up.
    for (let next; (next = receiveMessageOnPort(this.#port));) last = next.message;
    const { ok, packed, lead } = last as Posted;
    const value = unpack(packed);
    if (!ok) throw value;
    return lead === undefined ? value : [...lead, ...(value as unknown[])];
  }

  close(): void {
    this.#port.close();
  }

  /** Writing runs getters. One that asks a question of its own must leave the memory alone. */
  #write(value: unknown, isList: boolean): boolean {
    if (this.#isWriting) return false;
    this.#isWriting = true;
    try {
      const codec = this.#outgoing;
      const fits = isList ? codec.writeArguments(value as unknown[]) : codec.write(value);
      if (fits) this.#control[ON_PORT] = 0;
      return fits;
    } finally {
      this.#isWriting = false;
    }
  }

  #post(message: Posted): void {
    this.#port.postMessage(message);
    this.#control[ON_PORT] = 1;
  }
}
