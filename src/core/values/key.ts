/**
 * Keys by value. Primitives, arrays, plain objects, dates, URLs and bytes are compared by what
 * they hold, and anything else by identity. Every part of a key is tagged and every text carries
 * its length, so no two different values spell the same key.
 *
 * Each distinct object is spelt once, into a numbered table, and its parents give its number.
 * Equal parts share a number, so it does not matter whether they are one object or two. An object
 * that its own parts lead back to gets a label, by which they refer to it.
 */
import { builtin, isNode } from '../node.js';
import {
  bytesOf,
  copyByValue,
  isContainer,
  isLeaf,
  plainClassOf,
  type Container,
  type Leaf,
} from './by-value.js';
import { MOST_LEVELS } from './nesting.js';
import { fieldsOf } from './objects.js';

export type Key = string | number;

/** A longer string goes into the table, since a value may hold it many times. */
const LONGEST_INLINE = 64;
/** How many strings that need `shorten` are remembered. Each is compared with all of its length. */
const MOST_LONG_TEXTS = 16;

const identities = /* @__PURE__ */ new WeakMap<WeakKey, number>();
let lastIdentity = 0;

export function identityOf(value: WeakKey): number {
  let identity = identities.get(value);
  if (identity === undefined) identities.set(value, (identity = ++lastIdentity));
  return identity;
}

/** V8 hashes a long string by its length alone, which would make a table of them quadratic. */
function shorten(text: string): string {
  if (text.length < 16_384 || !isNode()) return text;
  return `~${builtin('crypto').createHash('sha256').update(text, 'utf16le').digest('base64')}`;
}

function spellPrimitive(value: unknown): string {
  if (typeof value === 'string') return `s${value.length}:${value}`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'symbol') return Object.is(value, -0) ? '-0' : String(value);
  const registered = Symbol.keyFor(value);
  return registered === undefined ? `#${identityOf(value)}` : `@${spellPrimitive(registered)}`;
}

function spellLeaf(leaf: Leaf): string {
  const kind = plainClassOf(leaf) ?? `#${identityOf(leaf)}`;
  if (leaf instanceof Date) return `${kind}:${Date.prototype.getTime.call(leaf)}`;
  if (leaf instanceof URL) return `${kind}:${spellPrimitive(leaf.href)}`;
  const bytes = bytesOf(leaf);
  let text = `${kind}:${bytes.length}:`;
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode.apply(undefined, bytes.subarray(at, at + 8192) as never);
  }
  return text;
}

/** In an order that does not depend on when each was set. An array's indexes come first anyway. */
function sortedFields(container: Container): (string | symbol)[] {
  const fields = fieldsOf(container);
  const isList = Array.isArray(container) && fields.at(-1) === `${container.length - 1}`;
  if (isList || fields.length < 2) return fields;
  if (typeof fields.at(-1) === 'string') return fields.sort();
  return fields.sort((a, b) => (spellPrimitive(a) < spellPrimitive(b) ? -1 : 1));
}

/** A container that is being spelt. */
interface Open {
  readonly container: Container;
  readonly fields: (string | symbol)[];
  done: number;
  text: string;
  label: string;
}

class Speller {
  /** Each entry of the table, with its number. */
  readonly #table = new Map<string, string>();
  readonly #seen = new Map<unknown, string | Open>();
  // A stack of our own, as a path through a graph can be far longer than the graph is deep.
  readonly #stack: Open[] = [];
  #labels = 0;
  #longTexts = 0;
  #isDepthChecked = false;

  spell(root: object): string {
    const stack = this.#stack;
    const spelt = this.#refer(root);
    for (let open = stack.at(-1); open !== undefined; open = stack.at(-1)) {
      if (open.done === open.fields.length) this.#close(open);
      else {
        const key = open.fields[open.done++]!;
        open.text += `,${spellPrimitive(key)}=${this.#refer(open.container[key])}`;
      }
      if (stack.length > MOST_LEVELS && !this.#isDepthChecked) {
        // Only the shortest path counts. A copy is made level by level, and throws past the limit.
        copyByValue(root);
        this.#isDepthChecked = true;
      }
    }
    return this.#table.size === 0 ? spelt : [...this.#table.keys()].join(';');
  }

  /** How a parent spells `value`. For a new container that is nothing, until it is closed. */
  #refer(value: unknown): string {
    const isLong = typeof value === 'string' && value.length > LONGEST_INLINE;
    if (Object(value) !== value && !isLong) return spellPrimitive(value);
    const seen = this.#seen.get(value);
    if (typeof seen === 'string') return seen;
    if (seen !== undefined) return (seen.label ||= `^${this.#labels++}`);
    if (isLong) return this.#enter(value, spellPrimitive(value));
    if (isLeaf(value)) return this.#enter(value, spellLeaf(value));
    if (!isContainer(value)) return `#${identityOf(value as object)}`;
    const text = Array.isArray(value) ? `a${value.length}` : 'o';
    const open = { container: value, fields: sortedFields(value), done: 0, text, label: '' };
    this.#seen.set(value, open);
    this.#stack.push(open);
    return '';
  }

  #close({ container, text, label }: Open): void {
    this.#stack.pop();
    const number = this.#enter(container, `${label}{${text}}`);
    const parent = this.#stack.at(-1);
    if (parent !== undefined) parent.text += number;
  }

  #enter(value: unknown, text: string): string {
    const entry = shorten(text);
    let number = this.#table.get(entry);
    if (number === undefined) this.#table.set(entry, (number = `$${this.#table.size}`));
    const isCrowding =
      typeof value === 'string' && entry !== text && ++this.#longTexts > MOST_LONG_TEXTS;
    if (!isCrowding) this.#seen.set(value, number);
    return number;
  }
}

/** Throws a `RangeError` for a value that is nested too deep. */
export function keyOf(value: unknown): Key {
  if (typeof value === 'number' && value) return value;
  return shorten(
    Object(value) === value ? new Speller().spell(value as object) : spellPrimitive(value),
  );
}
