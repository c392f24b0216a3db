/**
 * Readies any value for a message port.
 *
 * Most values go as they are. But a structured clone turns a Buffer into a Uint8Array, loses a URL
 * and strips an error, and it recurses, so that one thread may write what another cannot read. Such
 * a value is taken apart into a flat list, in which `[n]` stands for part n.
 */
import { messageOf, WorkerError } from '../../../core/errors.js';
import { builtin } from '../../../core/node.js';
import { plain } from '../../../core/text.js';
import { MOST_LEVELS, MOST_RECURSION, tooDeep } from '../../../core/values/nesting.js';
import { define } from '../../../core/values/objects.js';
import { originalOf } from '../../base/proxy.js';
import { childrenOf, collectionOf, crossingOf, tagOf, type Destination } from './crossing.js';
import { emptyError, fillError, shapeOf, type ErrorShape } from './error-shape.js';
import { adopt, cloneOf } from './realm.js';

/** What the runner is told of a `dual.proxy`. Only a function has a name and a length. */
export interface ProxyShape {
  kind: 'proxy';
  loan: number;
  number: number;
  fn?: { name: string; length: number };
}

type StandIn =
  | ErrorShape
  | ProxyShape
  | { kind: 'url'; href: string }
  | { kind: 'buffer'; bytes: Uint8Array }
  | { kind: 'file'; blob: Blob; name: string; lastModified: number };

export interface PackedValue {
  value: unknown;
  parts?: object[];
  /** The numbers of the parts that are stand-ins. The others are containers. */
  standIns?: number[];
}

export interface PackOptions {
  /** The default is a thread. */
  to?: Destination;
  /** Takes it apart in any case, so that sending it runs no getter. */
  flat?: boolean;
  /** Takes the original of each `dual.proxy`. Without it, those are refused. */
  lender?: { lend(original: object): ProxyShape } | undefined;
}

const NEEDS_BLOCKING =
  'is a dual.proxy, which works only in the arguments of a call that blocks for its result';

const LONGEST_PATH = 12;

function isOrdinary(root: unknown, to: Destination): boolean {
  const { isProxy } = builtin('util').types;
  const seen = new Set<unknown>();
  let hasProxy = false;
  const admit = (value: unknown, depth: number): boolean => {
    const crossing = crossingOf(value, to);
    if (crossing !== 'container' || seen.has(value))
      return crossing === 'container' || crossing === 'leaf';
    seen.add(value);
    hasProxy ||= isProxy(value);
    return (
      depth < MOST_RECURSION &&
      childrenOf(value as object).every((child) => admit(child, depth + 1))
    );
  };
  if (!admit(root, 0)) return false;
  if (hasProxy) throw new TypeError('it is or holds a Proxy');
  return true;
}

/** Fills `into` with the children of `from`, each passed through `change`. The two may be one. */
function transfer(
  from: object,
  into: object,
  change: (child: unknown, key: string) => unknown,
): void {
  const collection = collectionOf(from);
  if (collection === undefined) {
    for (const key of Object.keys(from)) {
      const child = change((from as Record<string, unknown>)[key], key);
      if (key in Object.prototype) define(into, key, child);
      else (into as Record<string, unknown>)[key] = child;
    }
    return;
  }
  const children = childrenOf(from).map((child, index) =>
    change(child, collection === 'Map' && index % 2 === 0 ? 'keys()' : 'values()'),
  );
  (into as Set<unknown>).clear();
  if (collection === 'Set') for (const child of children) (into as Set<unknown>).add(child);
  else
    for (let i = 0; i < children.length; i += 2)
      (into as Map<unknown, unknown>).set(children[i], children[i + 1]);
}

function emptyLike(container: object): object {
  if (Array.isArray(container)) return Object.assign([], { length: container.length });
  const collection = collectionOf(container);
  return collection === 'Map' ? new Map() : collection === 'Set' ? new Set() : {};
}

function standInFor(value: object): StandIn {
  if (value instanceof URL) return { kind: 'url', href: value.href };
  if (Buffer.isBuffer(value)) {
    const { buffer, byteOffset, length } = value;
    // A small Buffer is a view of a pool, which holds other people's bytes.
    const canShare = buffer.byteLength === length || buffer instanceof SharedArrayBuffer;
    return {
      kind: 'buffer',
      bytes: canShare ? new Uint8Array(buffer, byteOffset, length) : new Uint8Array(value),
    };
  }
  if (tagOf(value) !== 'File') return shapeOf(value as Error);
  const { name, lastModified, type } = value as File;
  return { kind: 'file', blob: new Blob([value as File], { type }), name, lastModified };
}

/** A part that has been found, and how to get there. */
interface Found {
  readonly value: unknown;
  readonly parent: Found | undefined;
  readonly key: string;
  readonly level: number;
  /** Inside an error, a part that cannot cross becomes a note: the error matters more than the part. */
  readonly isLenient: boolean;
}

function pathOf(part: Found): string {
  const steps: string[] = [];
  for (; part.parent !== undefined; part = part.parent) {
    steps.push(Array.isArray(part.parent.value) ? `[${part.key}]` : `.${part.key}`);
  }
  const last = steps.slice(0, LONGEST_PATH).toReversed().join('');
  return `${part.key}${steps.length > LONGEST_PATH ? '…' : ''}${plain(last)}`;
}

function describe(value: unknown): string {
  if (typeof value !== 'object') return typeof value;
  return ArrayBuffer.isView(value) ? 'view of shared memory' : plain(tagOf(value));
}

/** Goes level by level, so that it needs no stack and finds the shortest path to each part. */
function flatten(root: Found, to: Destination, lender?: PackOptions['lender']): PackedValue {
  const found: Found[] = [];
  const references = new Map<unknown, [number]>();
  const parts: object[] = [];
  const standIns: number[] = [];

  function refer(value: unknown, place: () => Found): unknown {
    const known =
      typeof value === 'object' || typeof value === 'function' ? references.get(value) : undefined;
    if (known !== undefined) return known;
    const crossing = crossingOf(value, to);
    if (crossing === 'leaf') return value;
    const part = place();
    if (crossing === 'refused' || (crossing === 'proxy' && lender === undefined)) {
      if (part.isLenient && part !== root) return `[${describe(value)}]`;
      const what = crossing === 'proxy' ? NEEDS_BLOCKING : `is a ${describe(value)}`;
      throw new TypeError(`${pathOf(part)} ${what}`);
    }
    if (part.level > MOST_LEVELS) throw tooDeep('it');
    const reference: [number] = [found.push(part) - 1];
    references.set(value, reference);
    if (crossing === 'container') parts.push(emptyLike(value as object));
    else {
      parts.push(
        crossing === 'proxy' ? lender!.lend(originalOf(value)!) : standInFor(value as object),
      );
      standIns.push(reference[0]);
    }
    return reference;
  }

  const value = refer(root.value, () => root);
  for (let number = 0, nextStandIn = 0; number < found.length; number++) {
    const parent = found[number]!;
    const isStandIn = standIns[nextStandIn] === number;
    const isLenient = parent.isLenient || isStandIn;
    const change = (child: unknown, key: string): unknown =>
      refer(child, () => ({ value: child, parent, key, level: parent.level + 1, isLenient }));
    if (!isStandIn) transfer(parent.value as object, parts[number]!, change);
    else {
      const standIn = parts[standIns[nextStandIn++]!] as StandIn;
      for (const field of standIn.kind === 'error' ? standIn.fields : [])
        field[1] = change(field[1], field[0]);
    }
  }
  return { value, parts, standIns };
}

/** Throws an error that gives the path to a part that cannot cross. A list of arguments is no level of nesting. */
export function pack(
  value: unknown,
  name: 'arguments' | 'result',
  { to = 'thread', flat, lender }: PackOptions = {},
): PackedValue {
  if (!flat && isOrdinary(value, to)) return { value };
  const level = name === 'arguments' ? 0 : 1;
  return flatten({ value, parent: undefined, key: name, level, isLenient: false }, to, lender);
}

/** A packed value that is sure to cross, for anything that was thrown. */
export function packThrown(
  thrown: unknown,
  label: string,
  to: Destination = 'thread',
): PackedValue {
  try {
    return cloneOf(
      flatten({ value: thrown, parent: undefined, key: 'it', level: 1, isLenient: true }, to),
    );
  } catch (problem) {
    const error = thrown instanceof Error ? thrown : notCloneable(`what ${label} threw`, problem);
    const shape = shapeOf(error);
    shape.fields = shape.fields.filter(
      ([, value]) => Object(value) !== value && typeof value !== 'symbol',
    );
    return { value: [0], parts: [shape], standIns: [0] };
  }
}

export function notCloneable(what: string, problem: unknown, name?: string): WorkerError {
  const detail = messageOf(problem);
  const mayBeProxied = /^arguments.* is a (function|Generator)$/.test(detail);
  const hint = mayBeProxied ? ' A sync call also takes it inside dual.proxy().' : '';
  const message = `${what} cannot cross threads: ${detail.replace(/\.$/, '')}. Pass plain data, such as text, bytes or parsed JSON.${hint}`;
  return new WorkerError('NOT_CLONEABLE', message, { name });
}

type Borrow = (shape: ProxyShape) => object;

function emptyFor(standIn: StandIn, borrow: Borrow | undefined): object {
  if (standIn.kind === 'proxy') return borrow!(standIn);
  if (standIn.kind === 'error') return emptyError(standIn);
  if (standIn.kind === 'url') return new URL(standIn.href);
  if (standIn.kind === 'file') {
    const { blob, name, lastModified } = standIn;
    return new File([blob], name, { type: blob.type, lastModified });
  }
  return Buffer.from(standIn.bytes.buffer, standIn.bytes.byteOffset, standIn.bytes.length);
}

/** It takes a clone of what `pack` gave, and uses that up. `borrow` makes the stand-in for each `dual.proxy`. */
export function unpack(packed: PackedValue, borrow?: Borrow): unknown {
  if (!(packed instanceof Object)) adopt(packed);
  const { value: root, parts, standIns } = packed as PackedValue;
  if (parts === undefined) return root;
  const revived = [...parts];
  for (const number of standIns!) revived[number] = emptyFor(parts[number] as StandIn, borrow);
  const revive = (value: unknown): unknown =>
    Array.isArray(value) ? revived[value[0] as number] : value;
  parts.forEach((part, number) => {
    if (part === revived[number]) transfer(part, part, revive);
    else if ((part as StandIn).kind === 'error')
      fillError(revived[number] as Error, part as ErrorShape, revive);
  });
  return revive(root);
}
