/**
 * Writes common values straight into shared memory: primitives, bytes, and graphs of objects and
 * arrays. What it writes reads back exactly as `structuredClone` would give it. At anything else it
 * gives up, and the value travels through the port codec.
 *
 * Both sides number the objects as they meet them, and keep short texts in a small table by a hash. One
 * that comes again, as the keys in a tree do, is only its number.
 *
 * A value is a tag and its content, each padded to a multiple of 8 bytes: V8 copies shared memory
 * seven times slower when it is not aligned.
 */
import { builtin } from '../../../core/node.js';
import { MOST_RECURSION } from '../../../core/values/nesting.js';
import { define } from '../../../core/values/objects.js';
import { collectionOf, crossingOf, probe } from './crossing.js';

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
const SAME_OBJECT = 12;
const SAME_TEXT = 13;
const SMALL_INTEGER = 14;

/** Up to here, a loop beats a call into Node. */
const LONGEST_SHORT_TEXT = 24;
/** What fits beside a tag. */
const MOST_SIZE = 2 ** 28 - 1;
const SLOTS = 256;
/** Up to here, searching a list of objects beats making a map of them. */
const FEW_OBJECTS = 8;
/** Up to here, the table of texts would cost more than it saves. */
const SMALL_BYTES = 512;
/** From version 14, V8 pools the pages of long strings, and a port makes one several times as fast as we can. */
const V8_POOLS_PAGES = 14;
const LONG_TEXT = 500_000;
// V8 answers this at once for a string that it stores with one byte a character.
const BEYOND_LATIN1 = /[^\0-\xff]/;

export class InlineCodec {
  readonly #view: DataView;
  readonly #bytes: Buffer;
  readonly #types = builtin('util').types;
  readonly #isPlainByPrototype = new WeakMap<object, boolean>();
  /** It outlasts a value, so that the keys of the next need not be made and hashed again. */
  readonly #textsRead = Array<string>(SLOTS).fill('');
  // These three last for one value. They are made anew, since clearing an old one takes V8 longer.
  #numbers: Map<unknown, number> | undefined;
  #objects: unknown[] | undefined;
  #texts: string[] | undefined;
  readonly #longestText = parseInt(process.versions.v8) >= V8_POOLS_PAGES ? LONG_TEXT : Infinity;
  /** Then a key such as `constructor` cannot be assigned. */
  #isPrototypeFrozen = false;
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
    return this.#afresh(() => this.#value(value, 0));
  }

  /** Like `write`, for a list that is known to be a plain, dense array. */
  writeArguments(args: unknown[]): boolean {
    return this.#afresh(() => this.#elements(this.#numbered(args), 0));
  }

  read(): unknown {
    this.#isPrototypeFrozen = !Object.isExtensible(Object.prototype);
    return this.#afresh(() => this.#next());
  }

  #afresh<Result>(pass: () => Result): Result {
    this.#at = 0;
    try {
      return pass();
    } finally {
      this.#numbers = this.#objects = this.#texts = undefined;
    }
  }

  #numbered<Part extends object>(part: Part): Part {
    if (this.#numbers !== undefined) this.#numbers.set(part, this.#numbers.size);
    else if ((this.#objects ??= []).push(part) > FEW_OBJECTS)
      this.#numbers = new Map(this.#objects.map((object, number) => [object, number]));
    return part;
  }

  /** -1 for an object that has not been written. */
  #numberOf(object: object): number {
    return (this.#numbers ? this.#numbers.get(object) : this.#objects?.indexOf(object)) ?? -1;
  }

  #kept<Part>(part: Part): Part {
    (this.#objects ??= []).push(part);
    return part;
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

  #value(value: unknown, level: number): boolean {
    switch (typeof value) {
      case 'number':
        if (value > 0 && (value & MOST_SIZE) === value) return this.#head(SMALL_INTEGER, value, 0);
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
        return value === null ? this.#head(NULL, 0, 0) : this.#object(value, level + 1);
      default:
        return false;
    }
  }

  #text(text: string): boolean {
    const { length } = text;
    if (length <= LONGEST_SHORT_TEXT) {
      const slot = length && slotOf(text.charCodeAt(0), text.charCodeAt(length - 1), length);
      if (this.#texts?.[slot] === text) return this.#head(SAME_TEXT, slot, 0);
      if (!this.#head(SHORT_TEXT, length, 2 * length)) return false;
      const start = this.#skip(2 * length);
      for (let i = 0; i < length; i++)
        this.#view.setUint16(start + 2 * i, text.charCodeAt(i), true);
      if (this.#at >= SMALL_BYTES) (this.#texts ??= Array<string>(SLOTS))[slot] = text;
      return true;
    }
    if (length > this.#longestText) return false;
    // Not UTF-8, which would replace a lone surrogate.
    const isWide = BEYOND_LATIN1.test(text);
    const bytes = isWide ? 2 * length : length;
    if (!this.#head(isWide ? UTF16 : LATIN1, bytes, bytes)) return false;
    this.#bytes.write(text, this.#skip(bytes), bytes, isWide ? 'utf16le' : 'latin1');
    return true;
  }

  #object(object: object, level: number): boolean {
    const number = this.#numberOf(object);
    if (number >= 0) return this.#head(SAME_OBJECT, number, 0);
    if (level > MOST_RECURSION || this.#types.isProxy(this.#numbered(object))) return false;
    const prototype = Object.getPrototypeOf(object) as object | null;
    if (prototype === Object.prototype) return this.#fields(object, level);
    if (prototype === Array.prototype) return isDense(object) && this.#elements(object, level);
    if (prototype === Buffer.prototype) return this.#bytesOf(BUFFER, object as Buffer);
    if (prototype === Uint8Array.prototype) return this.#bytesOf(BYTES, object as Uint8Array);
    return (
      prototype !== null && this.#isPlainInstance(object, prototype) && this.#fields(object, level)
    );
  }

  /** Such as the nodes of a syntax tree. Only a real clone tells them from the platform's objects. */
  #isPlainInstance(object: object, prototype: object): boolean {
    if (!this.#isPlainByPrototype.has(prototype)) {
      if (
        crossingOf(object, 'thread') !== 'container' ||
        collectionOf(object) !== undefined ||
        Array.isArray(object)
      )
        return false;
      this.#isPlainByPrototype.set(prototype, probe(object) === 'container');
    }
    return this.#isPlainByPrototype.get(prototype)! && !Array.isArray(object);
  }

  /** A clone of a view brings its whole buffer, which other views still share. A Buffer may be a part of a pool. */
  #bytesOf(tag: number, bytes: Uint8Array): boolean {
    const { buffer, byteLength } = bytes;
    const isWhole = buffer.byteLength === byteLength && byteLength > 0;
    if (
      isWhole
        ? this.#numberOf(buffer) >= 0 || (buffer as { resizable?: boolean }).resizable
        : tag === BYTES
    )
      return false;
    this.#numbered(isWhole ? buffer : {});
    return this.#binary(tag, bytes);
  }

  #binary(tag: number, bytes: Uint8Array): boolean {
    if (bytes.buffer instanceof SharedArrayBuffer || !this.#head(tag, bytes.length, bytes.length))
      return false;
    copyInto(this.#bytes, this.#skip(bytes.length), bytes);
    return true;
  }

  #elements(array: unknown[], level: number): boolean {
    const { length } = array;
    if (!this.#head(ARRAY, length, 0)) return false;
    for (let i = 0; i < length; i++) if (!this.#value(array[i], level)) return false;
    return true;
  }

  #fields(object: object, level: number): boolean {
    const keys = Object.keys(object);
    if (!this.#head(OBJECT, keys.length, 0)) return false;
    for (const key of keys) {
      const value = (object as Record<string, unknown>)[key];
      if (key === '__proto__' || !this.#text(key) || !this.#value(value, level)) return false;
    }
    return true;
  }

  #shortText(start: number, length: number): string {
    const codeAt = (index: number): number => this.#view.getUint16(start + 2 * index, true);
    const slot = length && slotOf(codeAt(0), codeAt(length - 1), length);
    const known = this.#textsRead[slot]!;
    let same = 0;
    while (same < known.length && same < length && known.charCodeAt(same) === codeAt(same)) same++;
    if (same === length && known.length === length) return known;
    let text = '';
    for (let i = 0; i < length; i++) text += String.fromCharCode(codeAt(i));
    return (this.#textsRead[slot] = text);
  }

  #next(): unknown {
    const head = this.#view.getUint32(this.#skip(4), true);
    const size = head >>> 4;
    switch (head & 15) {
      case SAME_OBJECT:
        return this.#objects![size];
      case SAME_TEXT:
        return this.#textsRead[size];
      case SMALL_INTEGER:
        return size;
      case NUMBER:
        return this.#view.getFloat64(this.#skip(8), true);
      case SHORT_TEXT:
        return this.#shortText(this.#skip(2 * size), size);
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
        const array = this.#kept<unknown[]>([]);
        for (let i = 0; i < size; i++) array.push(this.#next());
        return array;
      }
      case OBJECT: {
        const object = this.#kept<Record<string, unknown>>({});
        for (let i = 0; i < size; i++) {
          const key = this.#next() as string;
          if (this.#isPrototypeFrozen) define(object, key, this.#next());
          else object[key] = this.#next();
        }
        return object;
      }
      case BYTES:
      case BUFFER: {
        const start = this.#skip(size);
        const copy = Buffer.allocUnsafeSlow(size);
        copyInto(copy, 0, this.#bytes.subarray(start, start + size));
        const bytes = this.#kept((head & 15) === BUFFER ? copy : new Uint8Array(copy.buffer));
        this.#kept(copy.buffer);
        return bytes;
      }
      case UNDEFINED:
        return undefined;
      default:
        return (head & 15) === NULL ? null : (head & 15) === TRUE;
    }
  }
}

function slotOf(first: number, last: number, length: number): number {
  return (first * 31 + last * 7 + length) % SLOTS;
}

/** `fill` is a plain `memcpy`, while `set` and `copy` move shared memory a word at a time. */
function copyInto(target: Buffer, at: number, bytes: Uint8Array): void {
  if (bytes.length > 0) target.fill(bytes, at, at + bytes.length);
}

/** No holes, and no properties but the elements. */
function isDense(array: object): array is unknown[] {
  if (!Array.isArray(array) || Object.values(array).length !== array.length) return false;
  for (let i = 0; i < array.length; i++) if (!(i in array)) return false;
  return true;
}
