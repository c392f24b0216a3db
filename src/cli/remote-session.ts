/** A connection to the inspector of one process. */
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import WebSocket from 'ws';
import { noop } from '../core/promises.js';
import { Failure } from './failure.js';
import type { Listener, Target } from './target.js';

const CONNECT_MS = 3000;
/** Searching a large heap takes a while. */
const ANSWER_MS = 60_000;

interface Answer {
  id?: number;
  error?: { message: string };
  result?: {
    result: { value?: unknown };
    exceptionDetails?: { exception?: { description?: string } };
  };
}

/** The path of its WebSocket, or undefined if what listens there is no inspector. */
async function pathAt({ loopback, port }: Listener): Promise<string | undefined> {
  try {
    // No shared agent, which may be set to use a proxy.
    const request = get(`http://${loopback}:${port}/json/list`, {
      agent: false,
      signal: AbortSignal.timeout(CONNECT_MS),
    });
    const [response] = (await once(request.on('error', noop), 'response')) as [IncomingMessage];
    const [{ type, id }] = (await json(response)) as [{ type: string; id: string }];
    return type === 'node' && /^[\w-]+$/.test(id) ? `/${id}` : undefined;
  } catch {
    return undefined;
  }
}

export class RemoteSession {
  readonly listener: Listener;
  readonly #socket: WebSocket;
  readonly #target: Target;
  readonly #closed: Promise<unknown>;
  readonly #waiting = new Map<number, (answer: Answer) => void>();
  #lastId = 0;

  /** `listener` must be a socket of `target`. Gives undefined if it is no inspector. */
  static async connect(target: Target, listener: Listener): Promise<RemoteSession | undefined> {
    const path = listener.loopback && (await pathAt(listener));
    if (!path) return undefined;
    const socket = new WebSocket(`ws://${listener.loopback}:${listener.port}${path}`, {
      handshakeTimeout: CONNECT_MS,
      perMessageDeflate: false,
      maxPayload: 0,
    });
    await once(socket.on('error', noop), 'open');
    return new RemoteSession(target, listener, socket);
  }

  private constructor(target: Target, listener: Listener, socket: WebSocket) {
    this.listener = listener;
    this.#target = target;
    this.#socket = socket;
    this.#closed = new Promise((resolve) => socket.once('close', resolve));
    socket.on('message', (data) => {
      const answer = JSON.parse(String(data)) as Answer & { method?: string };
      // A process that has finished would wait for us to leave.
      if (answer.method === 'NodeRuntime.waitingForDisconnect') socket.close();
      this.#waiting.get(answer.id!)?.(answer);
    });
    this.#send('NodeRuntime.notifyWhenWaitingForDisconnect', { enabled: true });
  }

  /** Resolves when the process has ended, or has closed its inspector. */
  get closed(): Promise<unknown> {
    return this.#closed;
  }

  async evaluate(expression: string, signal?: AbortSignal): Promise<unknown> {
    const { pid } = this.#target;
    const id = this.#send('Runtime.evaluate', { expression, returnByValue: true, silent: true });
    const { result, error } = await this.#answerTo(id, signal);
    const thrown = error?.message ?? result?.exceptionDetails?.exception?.description;
    if (thrown !== undefined)
      throw new Failure('unexpected', `process ${pid} could not answer: ${thrown}`);
    return result!.result.value;
  }

  /**
   * Closes the inspector itself, which ends this connection too. For one signal, Node both interrupts
   * running code and queues a task. That task opens it anew if it runs only now, so it is closed again after that.
   */
  async closeInspector(): Promise<void> {
    const close = 'process._debugEnd()';
    await this.evaluate(`setImmediate(() => setImmediate(() => ${close})), ${close}`).catch(noop);
    this.leave();
  }

  leave(): void {
    this.#socket.terminate();
  }

  #answerTo(id: number, signal: AbortSignal | undefined): Promise<Answer> {
    const over = new AbortController();
    return new Promise<Answer>((resolve, reject) => {
      const fail = (why: string): void =>
        reject(new Failure('noAnswer', `process ${this.#target.pid} ${why}.`));
      this.#waiting.set(id, resolve);
      void this.#closed.then(() => fail('has ended'));
      setTimeout(fail, ANSWER_MS, 'does not answer. It may be inside a native call').unref();
      signal?.addEventListener('abort', () => reject(signal.reason), { signal: over.signal });
    }).finally(() => {
      this.#waiting.delete(id);
      over.abort();
    });
  }

  #send(method: string, params: object): number {
    this.#socket.send(JSON.stringify({ id: ++this.#lastId, method, params }), noop);
    return this.#lastId;
  }
}
