/**
 * Copies the arguments of `fetch`, which reads them at the call, so that a caller may change them afterwards.
 *
 * Nothing is judged here. A copy has the shape of its original, since a user's own `fetch` may look into
 * it, and a malformed value stays malformed for the platform to refuse.
 */
import { isPlainObject } from '../../core/values/objects.js';

/** The members of an init that `fetch` turns into text, headers or a body. */
const COPIED = [
  'method',
  'headers',
  'body',
  'referrer',
  'referrerPolicy',
  'mode',
  'credentials',
  'cache',
  'redirect',
  'integrity',
  'keepalive',
  'duplex',
  'priority',
];
/** `fetch` also finds these where they are inherited, as in `fetch(url, request)`. */
const MEMBERS = [...COPIED, 'signal', 'dispatcher', 'window'];

type Fields = Record<string, unknown>;
type Class<T> = new (...args: unknown[]) => T;

/** Unlike `instanceof`, it also knows the classes of another realm, and those of the undici package. */
function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

function isObject(value: unknown): value is object {
  return Object(value) === value;
}

export function isRequest(value: unknown): value is Request {
  const request = value as Request | null | undefined;
  return typeof request?.clone === 'function' && typeof request.url === 'string';
}

/** A web stream, a stream of Node or an async iterable. Each can be read only once. */
export function isStream(body: unknown): boolean {
  return isObject(body) && ('getReader' in body || 'pipe' in body || Symbol.asyncIterator in body);
}

/** The class that first defined `method` for `value`. A subclass's constructor may take other arguments. */
export function baseClassOf<T extends object>(value: T, method: keyof T): Class<T> {
  let base: object = value;
  while (method in Object.getPrototypeOf(base)) base = Object.getPrototypeOf(base) as object;
  return base.constructor as Class<T>;
}

export function hasMembers(init: RequestInit | undefined): boolean {
  return MEMBERS.some((key) => (init as Fields | undefined)?.[key] !== undefined);
}

function copyOfView(view: ArrayBufferView): ArrayBufferView {
  const { buffer, byteOffset, byteLength } = view;
  const bytes = buffer.slice(byteOffset, byteOffset + byteLength);
  if (globalThis.Buffer?.isBuffer(view)) return Buffer.from(bytes);
  return new (globalThis as unknown as Record<string, Class<ArrayBufferView>>)[tagOf(view)]!(bytes);
}

function copyOfForm(form: FormData): FormData {
  const copy = new (baseClassOf(form, 'append'))();
  form.forEach((part, name) => copy.append(name, part));
  return copy;
}

/**
 * Copies the text that `fetch` would make of an unknown object. An object with no text of its own stays as it is,
 * since its text cannot change.
 */
function textOf(value: unknown): unknown {
  if (!isObject(value) || typeof value.toString !== 'function') return value;
  const text = `${value}`;
  return text === `[object ${tagOf(value)}]` ? value : text;
}

function copyOfBody(body: object): unknown {
  if (isStream(body)) return body;
  if (ArrayBuffer.isView(body)) return copyOfView(body);
  const tag = tagOf(body);
  if (tag === 'ArrayBuffer') return (body as ArrayBuffer).slice(0);
  if (tag === 'URLSearchParams') return new URLSearchParams(String(body));
  if (tag === 'FormData') return copyOfForm(body as FormData);
  if (Array.isArray(body)) return [...(body as unknown[])];
  const text = textOf(body);
  return isPlainObject(text)
    ? Object.setPrototypeOf({ ...text }, Object.getPrototypeOf(text))
    : text;
}

export function copyOfHeaders(headers: object): unknown {
  if (tagOf(headers) === 'Headers') return new (baseClassOf(headers as Headers, 'append'))(headers);
  if (Symbol.iterator in headers)
    return Array.from(headers as Iterable<unknown>, (pair) =>
      isObject(pair) && Symbol.iterator in pair
        ? Array.from(pair as Iterable<unknown>, textOf)
        : pair,
    );
  const copy: Fields = { ...headers };
  for (const name in copy) if (isObject(copy[name])) copy[name] = textOf(copy[name]);
  return copy;
}

/** Members that only some platform knows, such as `agent` or `next`, pass as they are. */
export function copyOfInit(init: RequestInit | undefined): RequestInit | undefined {
  if (!isObject(init)) return init;
  const copy: Fields = { ...init };
  for (const key of MEMBERS) {
    const value = key in copy ? copy[key] : (init as Fields)[key];
    if (value === undefined) continue;
    if (!isObject(value) || !COPIED.includes(key)) copy[key] = value;
    else if (key === 'headers') copy[key] = copyOfHeaders(value);
    else copy[key] = key === 'body' ? copyOfBody(value) : textOf(value);
  }
  return copy;
}

/** For any input but a `Request`. */
export function copyOfAddress(input: string | URL): string | URL {
  return input instanceof URL ? new URL(input) : (textOf(input) as string);
}
