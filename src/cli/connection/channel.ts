/** Requests to the inspector of one thread, and its events. */
import { EventEmitter } from 'node:events';
import { Failure } from '../failure.js';

/** Searching a large heap takes a while. */
const ANSWER_MS = 60_000;

export interface RemoteObject {
  objectId?: string;
  value?: unknown;
  description?: string;
}

interface Message {
  id?: number;
  method?: string;
  params?: object;
  error?: { message: string };
  result?: { exceptionDetails?: { exception?: RemoteObject } };
}

export interface RequestOptions {
  readonly signal?: AbortSignal | undefined;
  readonly timeoutMs?: number | undefined;
}

export class Channel extends EventEmitter {
  /** Resolves when the connection is over. */
  readonly closed: Promise<void>;
  isClosed = false;
  /** Such as "process 4711". */
  readonly #name: string;
  readonly #send: (text: string) => void;
  readonly #waiting = new Map<number, (answer: Message | undefined) => void>();
  #lastId = 0;

  constructor(name: string, send: (text: string) => void) {
    super();
    this.#name = name;
    this.#send = send;
    this.closed = new Promise((resolve) => this.once('close', resolve));
  }

  receive(text: string): void {
    const message = JSON.parse(text) as Message;
    if (message.method === undefined) this.#waiting.get(message.id!)?.(message);
    else this.emit(message.method, message.params);
  }

  close(): void {
    this.isClosed = true;
    for (const answer of this.#waiting.values()) answer(undefined);
    this.emit('close');
  }

  async request<T>(method: string, params: object = {}, options: RequestOptions = {}): Promise<T> {
    const { result, error } = await this.#exchange(method, params, options);
    const thrown = error?.message ?? result?.exceptionDetails?.exception?.description;
    if (thrown === undefined) return result as T;
    throw new Failure('unexpected', `${this.#name} could not answer: ${thrown}`);
  }

  async evaluate(expression: string, options?: RequestOptions): Promise<unknown> {
    const params = { expression, returnByValue: true, silent: true };
    return (await this.request<{ result: RemoteObject }>('Runtime.evaluate', params, options))
      .result.value;
  }

  #exchange(method: string, params: object, options: RequestOptions): Promise<Message> {
    const { signal, timeoutMs = ANSWER_MS } = options;
    const [id, over] = [++this.#lastId, new AbortController()];
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Message>((resolve, reject) => {
      const fail = (why: string): void => reject(new Failure('noAnswer', `${this.#name} ${why}.`));
      signal?.throwIfAborted();
      if (this.isClosed) return fail('has ended');
      this.#waiting.set(id, (answer) =>
        answer === undefined ? fail('has ended') : resolve(answer),
      );
      timer = setTimeout(
        fail,
        timeoutMs,
        'does not answer. It may be inside a native call',
      ).unref();
      signal?.addEventListener('abort', () => reject(signal.reason), { signal: over.signal });
      this.#send(JSON.stringify({ id, method, params }));
    }).finally(() => {
      this.#waiting.delete(id);
      clearTimeout(timer);
      over.abort();
    });
  }
}
