/**
 * Writes common values straight into shared memory: primitives, bytes, and small trees of plain
 * objects and arrays. What it writes reads back exactly as `structuredClone` would give it. At
 * anything else it gives up, and the value travels through the port codec.
 *
 * A value is a tag and its content, each padded to a multiple of 8 bytes: V8 copies shared memory
 * seven times slower when it is not aligned.
 */
import { builtin } from '../../../core/node.js';

const UNDEFINED = 0;
const NULL = 1;
const TRUE = 2;
const FALSE = 3;
const NUMBER = 4;
const SHORT_TEXT = 5;
const LATIN1 = 6;
const UTF16 = 7;
const ARRAY = 8;
const OBJECT = 9;
const BYTES = 10;
const BUFFER = 11;

/** Up to here, a loop beats a call into Node. */
const LONGEST_SHORT_TEXT = 24;
const MOST_OBJECTS = 32;
const MOST_MEMBERS = 256;
// V8 answers this at once for a string that it stores with one byte a character.
const BEYOND_LATIN1 = /[^\0-\xff]/;

export class InlineCodec {
  readonly #view: DataView;
  readonly #bytes: Buffer;
  readonly #types = builtin('util').types;
  readonly #seen: unknown[] = [];
  #at = 0;

  constructor(memory: SharedArrayBuffer, offset: number, length: number) {
    this.#view = new DataView(memory, offset, length);
    this.#bytes = Buffer.from(memory, offset, length);
  }

  /** The bytes that the last read or write covered. */
  get size(): number {
    return this.#at;
  }

  /** Says whether the value could be written. */
  write(value: unknown): boolean {
    this.#at = 0;
    return this.#finish(this.#value(value));
  }

  /** Like `write`, for a list that is known to be a plain, dense array. */
  writeArguments(args: unknown[]): boolean {
    this.#at = 0;
    return this.#finish(this.#elements(args));
  }

  read(): unknown {
    this.#at = 0;
    return this.#next();
  }

  #finish(isWritten: boolean): boolean {
    while (this.#seen.length > 0) this.#seen.pop();
    return isWritten;
  }

  /** Writes a tag and a size, if `bytes` of content fit after them. */
  #head(tag: number, size: number, bytes: number): boolean {
    if (this.#at + 8 + bytes > this.#bytes.length) return false;
    this.#view.setUint32(this.#skip(4), size * 16 + tag, true);
    return true;
  }

  #skip(bytes: number): number {
    const start = this.#at;
    this.#at += (bytes + 7) & ~7;
    return start;
  }

  #value(value: unknown): boolean {
    switch (typeof value) {
      case 'number':
        if (!this.#head(NUMBER, 0, 8)) return false;
        this.#view.setFloat64(this.#skip(8), value, true);
        return true;
      case 'string':
        return this.#text(value);
      case 'boolean':
        return this.#head(value ? TRUE : FALSE, 0, 0);
      case 'undefined':
        return this.#head(UNDEFINED, 0, 0);
      case 'object':
        return value === null ? this.#head(NULL, 0, 0) : this.#object(value);
      default:
        return false;
    }
  }

  #text(text: string): boolean {
    const { length } = text;
    if (length <= LONGEST_SHORT_TEXT) {
      if (!this.#head(SHORT_TEXT, length, 2 * length)) return false;
      const start = this.#skip(2 * length);
      for (let i = 0; i < length; i++)
        this.#view.setUint16(start + 2 * i, text.charCodeAt(i), true);
      return true;
    }
    // Not UTF-8, which would replace a lone surrogate.
    const isWide = BEYOND_LATIN1.test(text);
    const bytes = isWide ? 2 * length : length;
    if (!this.#head(isWide ? UTF16 : LATIN1, bytes, bytes)) return false;
    this.#bytes.write(text, this.#skip(bytes), bytes, isWide ? 'utf16le' : 'latin1');
    return true;
  }

  #isNew(object: object): boolean {
    if (this.#seen.length === MOST_OBJECTS || this.#seen.includes(object)) return false;
    this.#seen.push(object);
    return true;
  }

  #object(object: object): boolean {
    if (!this.#isNew(object) || this.#types.isProxy(object)) return false;
    const prototype: unknown = Object.getPrototypeOf(object);
    if (prototype === Object.prototype) return this.#fields(object as Record<string, unknown>);
    if (prototype === Array.prototype)
      return isDense(object as unknown[]) && this.#elements(object as unknown[]);
    if (prototype === Buffer.prototype) return this.#binary(BUFFER, object as Buffer);
    if (prototype !== Uint8Array.prototype) return false;
    // A clone of a view brings its whole buffer, and still shares it with other views.
    const { buffer, byteLength } = object as Uint8Array;
    const isWhole =
      buffer.byteLength === byteLength &&
      byteLength > 0 &&
      !(buffer as { resizable?: boolean }).resizable;
    return isWhole && this.#isNew(buffer) && this.#binary(BYTES, object as Uint8Array);
  }

  #binary(tag: number, bytes: Uint8Array): boolean {
    if (bytes.buffer instanceof SharedArrayBuffer || !this.#head(tag, bytes.length, bytes.length))
      return false;
    copyInto(this.#bytes, this.#skip(bytes.length), bytes);
    return true;
  }

  #elements(array: unknown[]): boolean {
    const { length } = array;
    if (!this.#head(ARRAY, length, 0)) return false;
    for (let i = 0; i < length; i++) if (!this.#value(array[i])) return false;
    return true;
  }

  #fields(object: Record<string, unknown>): boolean {
    const keys = Object.keys(object);
    if (keys.length > MOST_MEMBERS || !this.#head(OBJECT, keys.length, 0)) return false;
    for (const key of keys)
      if (key === '__proto__' || !this.#text(key) || !this.#value(object[key])) return false;
    return true;
  }

  #next(): unknown {
    const head = this.#view.getUint32(this.#skip(4), true);
    const size = head >>> 4;
    switch (head & 15) {
      case NUMBER:
        return this.#view.getFloat64(this.#skip(8), true);
      case SHORT_TEXT: {
        const start = this.#skip(2 * size);
        let text = '';
        for (let i = 0; i < size; i++)
          text += String.fromCharCode(this.#view.getUint16(start + 2 * i, true));
        return text;
      }
      case LATIN1:
      case UTF16: {
        const start = this.#skip(size);
        return this.#bytes.toString(
          (head & 15) === UTF16 ? 'utf16le' : 'latin1',
          start,
          start + size,
        );
      }
      case ARRAY: {
        const array: unknown[] = [];
        for (let i = 0; i < size; i++) array.push(this.#next());
        return array;
      }
      case OBJECT: {
        const object: Record<string, unknown> = {};
        for (let i = 0; i < size; i++) object[this.#next() as string] = this.#next();
        return object;
      }
      case BYTES:
      case BUFFER: {
        const start = this.#skip(size);
        const copy = Buffer.allocUnsafeSlow(size);
        copyInto(copy, 0, this.#bytes.subarray(start, start + size));
        return (head & 15) === BUFFER ? copy : new Uint8Array(copy.buffer);
      }
      case UNDEFINED:
        return undefined;
      default:
        return (head & 15) === NULL ? null : (head & 15) === TRUE;
    }
  }
}

/** `fill` is a plain `memcpy`, while `set` and `copy` move shared memory a word at a time. */
function copyInto(target: Buffer, at: number, bytes: Uint8Array): void {
  if (bytes.length > 0) target.fill(bytes, at, at + bytes.length);
}

/** No holes, and no properties but the elements. Indexes come first among an array's keys. */
function isDense(array: unknown[]): boolean {
  if (array.length > MOST_MEMBERS) return false;
  const keys = Object.keys(array);
  return (
    keys.length === array.length && (keys.length === 0 || keys.at(-1) === `${array.length - 1}`)
  );
}
