/** Looks into a body that somebody else is to get whole, and frees a body that nobody will get. */
import { whenCollected } from '../../core/collected.js';
import { Timer } from '../../core/clock.js';
import { noop, type Awaitable } from '../../core/promises.js';

type Bytes = ReadableStream<Uint8Array>;
/** Gives a second stream of a body. */
export type OpenCopy = () => Awaitable<Bytes>;

/** An error that says why it refuses does so within this many bytes, which come with its headers. */
const PEEK_BYTES = 8192;
const PEEK_MS = 500;
const BODY_MEMBERS: PropertyKey[] = [
  'body',
  'bodyUsed',
  'arrayBuffer',
  'blob',
  'bytes',
  'formData',
  'json',
  'text',
];

/** Frees a body that nobody will read, and with it its connection. */
export function discard({ body }: { body?: unknown }): void {
  const stream = body as { cancel?(): Promise<void>; destroy?(): void } | null | undefined;
  stream?.cancel?.().catch(noop);
  stream?.destroy?.();
}

/** Calls `cleanUp` once nobody can read the response's body any more. It must not refer to the response. */
export function afterBody(response: Response, cleanUp: () => void): void {
  const { body } = response;
  if (typeof body !== 'object' || body === null) return cleanUp();
  // workerd may lack it. There, nothing outlives the request that is being served.
  if (typeof FinalizationRegistry === 'undefined') return;
  whenCollected(body, cleanUp);
}

const companions = /* @__PURE__ */ new WeakMap<object, object>();

/** Keeps `companion` from being collected for as long as `owner` lives. */
export function keepWith(owner: unknown, companion: object): void {
  if (typeof owner === 'object' && owner !== null)
    companions.set(owner, [companions.get(owner), companion]);
}

/**
 * Keeps the clone alive for as long as its original. Some releases of undici cancel the original's body when the
 * clone is collected.
 */
export function cloneOf<T extends Request | Response>(message: T): T {
  const clone = message.clone() as T;
  keepWith(message, clone);
  return clone;
}

/** node-fetch and mocks give bodies that are no web streams. */
function hasWebStream({ body }: Response): boolean {
  return typeof body?.getReader === 'function';
}

/**
 * The response for the caller, after a copy of its body was left half read. Node 20 and 22 meet an abort by
 * cancelling the original's stream, and with the copy cancelled too, that ends in an unhandled rejection. A
 * clone is spared, so the caller gets one.
 */
function successorOf(response: Response): Response {
  const successor = cloneOf(response);
  for (const key of Object.getOwnPropertyNames(response))
    Object.defineProperty(successor, key, Object.getOwnPropertyDescriptor(response, key)!);
  discard(response);
  return successor;
}

/** Holds the response that the caller is to get. A loan may put another in its place. */
export interface Lender {
  response: Response | undefined;
}

/**
 * Shows requests and a response to one call of a function.
 *
 * A plain clone would buffer all that the other side reads. So a body is copied only when the function
 * reads it, and `end` drops what the function has left of the copy.
 */
export class Loan {
  /** The copies that have been opened and not read to their end, each with what it is a copy of. */
  readonly #unfinished = new Map<ReadableStreamDefaultReader, object>();
  #lender: Lender | undefined;
  #hasEnded = false;

  /** `head`, with the body that `open` gives. */
  requestOf(head: Request, open: OpenCopy): Request {
    // Firefox makes no request from a stream.
    if (!('body' in Request.prototype)) return this.#view(head, open);
    return new Request(head, {
      method: head.method,
      body: this.#lazyStream(head, open),
      duplex: 'half',
    });
  }

  /** A new `Response` would lack the address and the type of the first. */
  #view<T extends Request | Response>(head: T, open: OpenCopy): T {
    let readable: Response | undefined;
    const withBody = (): Response =>
      (readable ??= new Response(this.#lazyStream(head, open), { headers: head.headers }));
    return new Proxy(head, {
      get: (_, key) => {
        if (key === 'clone') return () => this.#view(head, open);
        const owner = BODY_MEMBERS.includes(key) ? withBody() : head;
        const value: unknown = Reflect.get(owner, key);
        return typeof value === 'function' && key !== 'constructor' ? value.bind(owner) : value;
      },
    });
  }

  responseOf(lender: Lender): Response | undefined {
    const { response } = lender;
    if (!response?.body) return response;
    if (!hasWebStream(response))
      return this.#view(response, async () => (await response.clone().blob()).stream() as Bytes);
    this.#lender = lender;
    return this.#view(response, () => cloneOf(response).body as Bytes);
  }

  end(): void {
    this.#hasEnded = true;
    const response = this.#lender?.response;
    // If the body is used, an abort has cancelled it, and is about to end the copies too.
    const isAborted = response?.bodyUsed;
    if (response && !isAborted && [...this.#unfinished.values()].includes(response))
      this.#lender!.response = successorOf(response);
    for (const [reader, original] of this.#unfinished)
      if (original !== response || !isAborted) reader.cancel().catch(noop);
    this.#unfinished.clear();
  }

  #lazyStream(original: object, open: OpenCopy): Bytes {
    let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
    const checkOpen = (): void => {
      if (this.#hasEnded)
        throw new TypeError('classify and weight can read a body only until they have returned');
    };
    const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
      checkOpen();
      if (reader === undefined) {
        const copy = open();
        reader = ('getReader' in copy ? copy : await copy).getReader();
        this.#unfinished.set(reader, original);
      }
      const { done, value } = await reader.read();
      checkOpen();
      if (!done) return controller.enqueue(value);
      this.#unfinished.delete(reader);
      controller.close();
    };
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  }
}

/** The text with which a response's body begins. It never rejects, and the body stays whole. */
export async function peek(lender: Lender): Promise<string> {
  if (!hasWebStream(lender.response!)) return '';
  const [loan, decoder] = [new Loan(), new TextDecoder()];
  const timer = new Timer(PEEK_MS, () => loan.end());
  let text = '';
  try {
    const reader = (loan.responseOf(lender)!.body as Bytes).getReader();
    for (let room = PEEK_BYTES; room > 0;) {
      const { done, value } = await reader.read();
      if (done) break;
      text += decoder.decode(value.subarray(0, room), { stream: true });
      room -= value.length;
    }
  } catch {
    // The time is up, or the body has failed, as it will for whoever reads it next.
  }
  timer.stop();
  loan.end();
  return text;
}
