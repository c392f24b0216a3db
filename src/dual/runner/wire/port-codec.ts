/**
 * Readies any value for a message port. A structured clone turns a Buffer into a Uint8Array, loses
 * a URL and strips an error, so a value that holds one of these is copied with a stand-in for each.
 * The clone keeps identity, so listing the stand-ins beside the value is enough to find them again.
 */
import { messageOf, WorkerError } from '../../../core/errors.js';
import { define } from '../../../core/values/objects.js';
import { emptyError, fillError, shapeOf, type ErrorShape } from './error-shape.js';

type StandIn = ErrorShape | { kind: 'url'; href: string } | { kind: 'buffer'; bytes: Uint8Array };

export interface PackedValue {
  value: unknown;
  standIns?: StandIn[];
}

// Some Node versions clone the web classes among these to `{}`, without a word.
const STAYS =
  /^\[object (Promise|Weak\w+|(Async)?Generator|Response|Request|Headers|AbortSignal|URLSearchParams|FormData|DualInstance)]$/;

type Kind = 'opaque' | 'container' | 'special' | 'stays';

function kindOf(value: unknown): Kind {
  if (typeof value === 'function' || typeof value === 'symbol') return 'stays';
  if (typeof value !== 'object' || value === null) return 'opaque';
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) return 'container';
  if (value instanceof Error || value instanceof URL || Buffer.isBuffer(value)) return 'special';
  const tag = Object.prototype.toString.call(value);
  if (tag === '[object Object]') return 'container';
  return tag === '[object Error]' ? 'special' : STAYS.test(tag) ? 'stays' : 'opaque';
}

function isOrdinary(root: unknown): boolean {
  const containers = new Set<object>();
  const admit = (value: unknown): boolean => {
    const kind = kindOf(value);
    if (kind === 'container') containers.add(value as object);
    return kind === 'container' || kind === 'opaque';
  };
  if (!admit(root)) return false;
  for (const container of containers) {
    const children =
      container instanceof Map || container instanceof Set
        ? [...container]
        : Object.values(container);
    if (!children.every(admit)) return false;
  }
  return true;
}

/** Fills `into` with the children of `from`, each passed through `change`. The two may be one. */
function transfer(
  from: object,
  into: object,
  change: (child: unknown, step: string) => unknown,
): void {
  if (from instanceof Map) {
    const entries = [...from];
    (into as typeof from).clear();
    for (const [key, value] of entries)
      (into as typeof from).set(change(key, '.keys()'), change(value, '.values()'));
  } else if (from instanceof Set) {
    const values = [...from];
    (into as typeof from).clear();
    for (const value of values) (into as typeof from).add(change(value, '.values()'));
  } else {
    for (const [key, value] of Object.entries(from)) {
      define(into, key, change(value, Array.isArray(from) ? `[${key}]` : `.${key}`));
    }
  }
}

function emptyLike(container: object): object {
  if (Array.isArray(container)) return Object.assign([], { length: container.length });
  return container instanceof Map ? new Map() : container instanceof Set ? new Set() : {};
}

function describe(value: unknown): string {
  return typeof value === 'object'
    ? Object.prototype.toString.call(value).slice(8, -1)
    : typeof value;
}

/** Throws a `TypeError` that gives the path, from `rootName`, to a part that cannot cross. */
export function pack(root: unknown, rootName: string): PackedValue {
  return isOrdinary(root) ? { value: root } : packCopy(root, rootName, false);
}

function packCopy(root: unknown, rootName: string, isThrown: boolean): PackedValue {
  const copies = new Map<unknown, object>();
  const standIns: StandIn[] = [];

  // Inside an error, a part that cannot cross becomes a note: the error matters more than the part.
  function copy(value: unknown, path: string, lenient: boolean): unknown {
    const kind = kindOf(value);
    if (kind === 'opaque') return value;
    if (kind === 'stays') {
      if (lenient) return `[${describe(value)}]`;
      throw new TypeError(`${path} is a ${describe(value)}`);
    }
    const known = copies.get(value);
    if (known !== undefined) return known;
    const twin = kind === 'container' ? emptyLike(value as object) : standInFor(value as object);
    copies.set(value, twin);
    if (kind === 'container')
      transfer(value as object, twin, (child, step) => copy(child, path + step, lenient));
    else {
      const standIn = twin as StandIn;
      standIns.push(standIn);
      if (standIn.kind === 'error')
        for (const field of standIn.fields) field[1] = copy(field[1], path, true);
    }
    return twin;
  }
  return { value: copy(root, rootName, isThrown && kindOf(root) !== 'stays'), standIns };
}

function standInFor(value: object): StandIn {
  if (value instanceof URL) return { kind: 'url', href: value.href };
  if (!Buffer.isBuffer(value)) return shapeOf(value as Error);
  const { buffer, byteOffset, length } = value;
  // A small Buffer is a view of a pool, which holds other people's bytes.
  const canShare = buffer.byteLength === length || buffer instanceof SharedArrayBuffer;
  return {
    kind: 'buffer',
    bytes: canShare ? new Uint8Array(buffer, byteOffset, length) : new Uint8Array(value),
  };
}

/** A packed value that is sure to cross, for anything that was thrown. */
export function packThrown(thrown: unknown, label: string): PackedValue {
  try {
    return structuredClone(packCopy(thrown, 'it', true));
  } catch (problem) {
    if (!(thrown instanceof Error))
      return packCopy(notCloneable(`what ${label} threw`, problem), 'it', true);
    const shape = shapeOf(thrown);
    shape.fields = shape.fields.filter(
      ([, value]) => Object(value) !== value && typeof value !== 'symbol',
    );
    return { value: shape, standIns: [shape] };
  }
}

export function notCloneable(what: string, problem: unknown, name?: string): WorkerError {
  const detail = messageOf(problem);
  const message = `${what} cannot cross threads: ${detail.replace(/\.$/, '')}. Pass plain data, such as text, bytes or parsed JSON.`;
  return new WorkerError('NOT_CLONEABLE', message, { name });
}

export function unpack({ value: root, standIns }: PackedValue): unknown {
  if (standIns === undefined || standIns.length === 0) return root;
  const revived = new Map<unknown, unknown>(
    standIns.map((standIn) => [standIn, emptyFor(standIn)]),
  );

  function revive(value: unknown): unknown {
    if (revived.has(value)) return revived.get(value);
    if (kindOf(value) !== 'container') return value;
    revived.set(value, value);
    transfer(value as object, value as object, revive);
    return value;
  }
  for (const standIn of standIns) {
    if (standIn.kind === 'error') fillError(revived.get(standIn) as Error, standIn, revive);
  }
  return revive(root);
}

function emptyFor(standIn: StandIn): unknown {
  if (standIn.kind === 'error') return emptyError(standIn);
  if (standIn.kind === 'url') return new URL(standIn.href);
  return Buffer.from(standIn.bytes.buffer, standIn.bytes.byteOffset, standIn.bytes.length);
}
