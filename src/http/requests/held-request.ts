/**
 * A `Request` that was given to `fetch`, as it was at that time.
 *
 * A request with a body can be sent only once, and in Node its clone loses its dispatcher and, after a
 * collection, its signal. So the body is taken out, and each attempt gets a new request with the same bytes.
 */
import type { Awaitable } from '../../core/promises.js';
import { cloneOf } from './bodies.js';
import { baseClassOf, copyOfHeaders } from './copy-arguments.js';

export const BODILESS = ['GET', 'HEAD'];
/** Unlike an empty string, it brings no `Content-Type`. */
const NO_BYTES = /* @__PURE__ */ new Uint8Array(0);

let exactDecoder: InstanceType<typeof TextDecoder> | undefined;

/** `new Request(request, init)`, in the class that the request's own `fetch` knows. */
function newRequest(request: Request, init?: RequestInit): Request {
  return new (baseClassOf(request, 'clone'))(request, init);
}

/** An init with any member resets a request's referrer, unless it has the referrer too. */
function changed(request: Request, init: RequestInit): Request {
  const { referrer, referrerPolicy } = request;
  return newRequest(request, { referrer, referrerPolicy, ...init });
}

/** Firefox has no `body` on a request, so there the method must tell. */
function mayHaveBody({ body, method }: Request): boolean {
  return body !== null && !BODILESS.includes(method);
}

/**
 * Moves a request's body into another request, unless the body was made from a stream. A request shows
 * every body as a stream, but only one that was made from a stream is refused in the mode `no-cors`.
 */
function takeRepeatableBody(request: Request): Request | undefined {
  try {
    const init = { method: 'POST', mode: 'no-cors', cache: 'default', signal: null };
    return newRequest(request, init as RequestInit);
  } catch {
    return undefined;
  }
}

/**
 * Text is the quickest body to send, but would bring a `Content-Type` of its own. The rest becomes a blob,
 * since Node 20 cannot send bare bytes again after a redirect.
 */
async function readBody(request: Request, hasType: boolean): Promise<string | Blob> {
  const bytes = await request.arrayBuffer();
  exactDecoder ??= new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  try {
    return hasType ? exactDecoder.decode(bytes) : new Blob([bytes]);
  } catch {
    return new Blob([bytes]);
  }
}

export class HeldRequest {
  /** What each attempt is made from. */
  readonly template: Request;
  readonly headers: Headers;
  /** The body that was taken out. It is read when it is first needed. */
  #takenBody: Request | Promise<string | Blob> | undefined;

  /** Like `fetch`, it uses up the request's body, unless the init has another. */
  constructor(request: Request, isBodyReplaced: boolean) {
    const hasBody = mayHaveBody(request);
    if (hasBody && !isBodyReplaced) this.#takenBody = takeRepeatableBody(request);
    if (this.#takenBody !== undefined) {
      // Only its headers can still change, and they are much cheaper to copy than the request.
      this.template = request;
      this.headers = copyOfHeaders(request.headers) as Headers;
    } else {
      this.template =
        hasBody && isBodyReplaced ? changed(request, { body: NO_BYTES }) : newRequest(request);
      this.headers = this.template.headers;
    }
  }

  get hasBody(): boolean {
    return this.#takenBody !== undefined || Boolean(this.template.body);
  }

  /** Its body, if that is a stream, which can be sent only once. */
  get stream(): ReadableStream | undefined {
    return (this.#takenBody === undefined && this.template.body) || undefined;
  }

  /** The request for one attempt. `signal` replaces its own. */
  forAttempt(signal: AbortSignal | undefined): Awaitable<Request> {
    const { template, headers } = this;
    if (this.#takenBody === undefined) return signal ? changed(template, { signal }) : template;
    return this.#content().then((body) => changed(template, { headers, body, signal }));
  }

  /** Throws if the platform refuses it together with `init`. */
  tryWith(init: RequestInit | undefined): void {
    const { template } = this;
    // The trial request gets a body of its own, or it would use up the template's body.
    newRequest(template, mayHaveBody(template) ? { ...init, body: init?.body ?? NO_BYTES } : init);
  }

  copyOfBody(): Awaitable<ReadableStream<Uint8Array>> {
    if (this.#takenBody === undefined) return cloneOf(this.template).body!;
    return this.#content().then((content) => new Blob([content]).stream());
  }

  #content(): Promise<string | Blob> {
    const taken = this.#takenBody!;
    if (taken instanceof Promise) return taken;
    return (this.#takenBody = readBody(taken, this.headers.has('content-type')));
  }
}
