/**
 * A call of `fetch` that will be made later, and perhaps more than once. Each attempt gets an input and an
 * init of the shapes that the caller gave.
 */
import { andThen, type Awaitable } from '../../core/promises.js';
import { discard, type Loan } from './bodies.js';
import { copyOfAddress, copyOfInit, hasMembers, isRequest, isStream } from './copy-arguments.js';
import { BODILESS, HeldRequest } from './held-request.js';

export type FetchInput = Parameters<typeof fetch>[0];
type Body = RequestInit['body'];

const IDEMPOTENT = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE'];
/**
 * A `Request` needs an absolute address. This origin completes a relative one, which only a user's own `fetch`
 * accepts.
 */
const NO_ORIGIN = 'http://relative.invalid';

export function urlOf(address: string | URL): URL | undefined {
  try {
    return new URL(address, (globalThis as { location?: URL }).location?.href);
  } catch {
    return undefined;
  }
}

export class PreparedRequest {
  /** Undefined if it is malformed, which `fetch` will say. */
  readonly url: URL | undefined;
  readonly method: string;
  readonly signal: AbortSignal | undefined;
  /** Whether its body can be sent again. */
  readonly canRepeat: boolean;
  /**
   * The requests through which an abort travels. In Node each knows the next only weakly, so they must be
   * held until the response has been read.
   */
  readonly links: Request[];
  readonly #address: string | URL;
  /** The input, if that is a request. */
  readonly #held: HeldRequest | undefined;
  readonly #init: RequestInit | undefined;
  readonly #transport: typeof fetch;
  #wasSent = false;

  constructor(input: FetchInput, init: RequestInit | undefined, transport: typeof fetch) {
    this.#transport = transport;
    this.links = [input, init].filter(isRequest);
    this.#init = copyOfInit(init);
    const request = isRequest(input) ? input : undefined;
    const { method = request?.method ?? 'GET', signal = request?.signal } = this.#init ?? {};
    this.#held = request && new HeldRequest(request, this.#initBody !== undefined);
    if (this.#held) this.links.push(this.#held.template);
    this.#address = request?.url ?? copyOfAddress(input as string | URL);
    this.url = urlOf(this.#address);
    this.method = String(method).toUpperCase();
    this.signal = this.#follow(signal);
    this.canRepeat = this.url !== undefined && this.#stream === undefined;
  }

  get isIdempotent(): boolean {
    return IDEMPOTENT.includes(this.method);
  }

  /**
   * Whether the platform refuses these arguments. A body costs more to check than all the rest, so unless
   * `isThorough`, it is left out where the method allows one.
   */
  isMalformed(isThorough: boolean): boolean {
    const [init, { url }] = [this.#init, this];
    if (url === undefined || (init === undefined && url.username + url.password === ''))
      return false;
    const isChecked = isThorough || BODILESS.includes(this.method);
    // A trial could use up a stream, so it gets another.
    const body = isStream(init?.body) ? new ReadableStream() : isChecked ? init?.body : undefined;
    const headers = init?.headers instanceof Headers ? undefined : init?.headers;
    const rest = typeof init === 'object' ? { ...init, signal: null, headers, body } : init;
    try {
      if (this.#held) this.#held.tryWith(rest);
      else void new Request(this.#address, rest);
      return false;
    } catch {
      return true;
    }
  }

  /** Its address, method and headers. */
  withoutBody(): Request {
    return this.#asRequest(undefined);
  }

  /** Its address, method, headers and body, for a user's function to read. */
  lend(loan: Loan): Request {
    const body = this.#initBody;
    const isCostly = body === undefined ? this.#held?.hasBody : isStream(body);
    return isCostly
      ? loan.requestOf(this.withoutBody(), () => this.#copyOfBody())
      : this.#asRequest(body);
  }

  /** `signal` replaces the caller's. */
  send(signal?: AbortSignal): Awaitable<Response> {
    this.#wasSent = true;
    const [held, transport] = [this.#held, this.#transport];
    // A signal in an init that is otherwise empty would reset a request's referrer.
    const isInInit = signal !== undefined && (held === undefined || hasMembers(this.#init));
    const init = isInInit ? { ...this.#init, signal } : this.#init;
    if (held === undefined) return transport(this.#address, init);
    return andThen(held.forAttempt(isInInit ? undefined : signal), (request) => {
      this.links.push(request);
      return transport(request, init);
    });
  }

  /** After an abort, cancels a stream that was never sent, as `fetch` would. */
  abandon(): void {
    if (!this.#wasSent) discard({ body: this.#stream });
  }

  get #initBody(): Body {
    return this.#init?.body ?? undefined;
  }

  /** The body, if it is a stream. */
  get #stream(): unknown {
    const body = this.#initBody ?? this.#held?.stream;
    return isStream(body) ? body : undefined;
  }

  /** `fetch` also takes look-alikes of a signal. The platform makes a true one of those, or refuses them. */
  #follow(signal: AbortSignal | null | undefined): AbortSignal | undefined {
    if (signal === null || signal === undefined) return undefined;
    if (typeof signal.throwIfAborted === 'function') return signal;
    const follower = new Request('data:,', { signal });
    this.links.push(follower);
    return follower.signal;
  }

  #asRequest(body: Body): Request {
    const headers = this.#init?.headers ?? this.#held?.headers;
    return new Request(this.url ?? new URL(this.#address, NO_ORIGIN), {
      method: this.method,
      headers,
      body,
    });
  }

  #copyOfBody(): Awaitable<ReadableStream<Uint8Array>> {
    if (this.#wasSent && this.#stream !== undefined)
      throw new TypeError('the body of this request was a stream, and has gone to the server');
    const stream = this.#initBody as object | undefined;
    if (stream === undefined) return this.#held!.copyOfBody();
    const [kept, copy] = new Response(stream as Body).body!.tee();
    // A user's own `fetch` may take only Node's kind of stream.
    const { from } = stream.constructor as { from?(source: unknown): Body };
    this.#init!.body = 'pipe' in stream && from ? from(kept) : kept;
    return copy;
  }
}
