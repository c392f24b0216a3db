// Random values with subclasses, views, shared parts and cycles.
import fc from 'fast-check';

class Zoned extends Date {}
class Bytes extends Uint8Array {}
class List extends Array {}
class Table extends Map {}
class Point {}

const bytes = (n) => Uint8Array.of(0, 0, n, 0, 0, 0, 0, 0).buffer;

export const LEAVES = {
  number: (n) => [0, -0, NaN][n],
  text: (n) => ['$0', '{o}', '^0'.repeat(40)][n],
  date: (n) => new Date(n),
  whole: (n) => new Uint8Array(bytes(n)),
  part: (n) => new Uint16Array(bytes(n), 2, 2),
  view: (n) => new DataView(bytes(n), 1),
  memory: bytes,
};
export const SUBCLASSED_LEAVES = {
  zoned: (n) => new Zoned(n),
  subBytes: (n) => new Bytes(bytes(n)),
};
export const CONTAINERS = { object: () => ({}), array: () => [] };
export const OTHER_CONTAINERS = {
  list: () => new List(),
  point: () => new Point(),
  map: () => new Map(),
  table: () => new Table(),
  set: () => new Set(),
};

/** A plan is a list of nodes, whose edges are numbers of other nodes. The first is the root. */
export const plans = (kinds, maxLength = 6) =>
  fc.array(
    fc.record({
      kind: fc.oneof(
        fc.constantFrom(...Object.keys(CONTAINERS)),
        fc.constantFrom(...Object.keys(kinds)),
      ),
      n: fc.nat(2),
      edges: fc.array(fc.nat(99), { maxLength: 3 }),
    }),
    { minLength: 1, maxLength },
  );

/** With `acyclic`, an edge leads only to a later node. With `reversed`, properties are set in the other order. */
export function build(plan, kinds, { acyclic = false, reversed = false } = {}) {
  const nodes = plan.map(({ kind, n }) => kinds[kind](n));
  plan.forEach(({ kind, edges }, at) => {
    const [node, first] = [nodes[at], acyclic ? at + 1 : 0];
    if (!(kind in CONTAINERS || kind in OTHER_CONTAINERS) || first === nodes.length) return;
    const children = [
      ...edges.map((edge) => nodes[first + (edge % (nodes.length - first))]).entries(),
    ];
    for (const [index, child] of reversed ? children.toReversed() : children) {
      if (node instanceof Map) node.set(child, children[0][1]);
      else if (node instanceof Set) node.add(child);
      else node[Array.isArray(node) ? index : 'abc'[index]] = child;
    }
  });
  return nodes[0];
}

/** Spells a value with all that a copy must keep: classes, bytes, offsets, and which parts are one. */
export function shapeOf(root) {
  const numbers = new Map([[root, 0]]);
  const refer = (value) => {
    if (Object(value) !== value)
      return Object.is(value, -0) ? '-0' : JSON.stringify(`${typeof value} ${value}`);
    if (!numbers.has(value)) numbers.set(value, numbers.size);
    return `#${numbers.get(value)}`;
  };
  const contentOf = (value) => {
    if (value instanceof Date) return [value.getTime()];
    if (value instanceof ArrayBuffer) return [...new Uint8Array(value)];
    if (ArrayBuffer.isView(value)) return [value.buffer, value.byteOffset, value.byteLength];
    return (
      value instanceof Map || value instanceof Set ? [...value.entries()] : Object.entries(value)
    ).flat();
  };
  if (Object(root) !== root) return [refer(root)];
  const lines = [];
  for (const value of numbers.keys())
    lines.push(`${value.constructor.name} ${contentOf(value).map(refer)}`);
  return lines;
}
