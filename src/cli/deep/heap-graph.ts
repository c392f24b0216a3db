/**
 * The graph of a heap snapshot. Its JSON may be longer than any string, so it is read in pieces. V8 writes a header,
 * the flat arrays of numbers `nodes` and `edges`, a few that we skip, and last `strings`.
 */

interface Header {
  node_count: number;
  edge_count: number;
  meta: { node_fields: string[]; edge_fields: string[]; edge_types: [string[]] };
}

export interface Edge {
  /** `hidden` for a field that V8 has not named. */
  readonly type: string;
  /** A number for an element or a hidden field. */
  readonly name: string | number;
  readonly to: number;
}

type Section = 'nodes' | 'edges' | 'strings';

const NEXT_STRING = /[,\s]*("(?:[^"\\]|\\.)*")/gy;
const [ZERO, NINE, COMMA] = [48, 57, 44];

/** A node is named by its index. */
export class HeapGraph {
  #header: Header | undefined;
  readonly #numbers = { nodes: new Uint32Array(), edges: new Uint32Array() };
  /** As JSON, until they are first asked for. */
  readonly #strings: string[] = [];
  readonly #parsed = new Map<number, string>();
  #firstEdges: Uint32Array | undefined;
  #section: Section = 'nodes';
  #isInside = false;
  #rest = '';
  #filled = 0;

  get size(): number {
    return this.#header!.node_count;
  }

  add(piece: string): void {
    this.#rest += piece;
    while (this.#isInside ? this.#readSection() : this.#findSection());
  }

  nameOf(node: number): string {
    return this.#string(this.#field(node, 'name'));
  }

  idOf(node: number): number {
    return this.#field(node, 'id');
  }

  edgesOf(node: number): Edge[] {
    const {
      node_fields: nodeFields,
      edge_fields: fields,
      edge_types: [types],
    } = this.#header!.meta;
    const [first, { edges }] = [(this.#firstEdges ??= this.#findFirstEdges()), this.#numbers];
    const found: Edge[] = [];
    for (
      let at = first[node]! * fields.length;
      at < first[node + 1]! * fields.length;
      at += fields.length
    ) {
      const [type, label] = [types[edges[at]!]!, edges[at + 1]!];
      const name = type === 'hidden' || type === 'element' ? label : this.#string(label);
      found.push({ type, name, to: edges[at + 2]! / nodeFields.length });
    }
    return found;
  }

  /** The node that a field of V8's own leads to. */
  follow(node: number | undefined, ...names: string[]): number | undefined {
    if (node === undefined) return undefined;
    return this.edgesOf(node).find(
      ({ type, name }) => type === 'internal' && names.includes(name as string),
    )?.to;
  }

  /** The nodes that have a field of V8's own with this name. */
  nodesWith(name: string): number[] {
    const {
      edge_fields: fields,
      edge_types: [types],
    } = this.#header!.meta;
    const [first, { edges }] = [(this.#firstEdges ??= this.#findFirstEdges()), this.#numbers];
    const [internal, json] = [types.indexOf('internal'), `"${name}"`];
    const found: number[] = [];
    for (let node = 0; node < this.size; node++)
      for (
        let at = first[node]! * fields.length;
        at < first[node + 1]! * fields.length;
        at += fields.length
      )
        if (edges[at] === internal && this.#strings[edges[at + 1]!] === json) found.push(node);
    return found;
  }

  #field(node: number, name: string): number {
    const fields = this.#header!.meta.node_fields;
    return this.#numbers.nodes[node * fields.length + fields.indexOf(name)]!;
  }

  #string(index: number): string {
    if (!this.#parsed.has(index))
      this.#parsed.set(index, JSON.parse(this.#strings[index]!) as string);
    return this.#parsed.get(index)!;
  }

  #findFirstEdges(): Uint32Array {
    const first = new Uint32Array(this.size + 1);
    for (let node = 0; node < this.size; node++)
      first[node + 1] = first[node]! + this.#field(node, 'edge_count');
    return first;
  }

  /** Returns whether it has found the start of the next section. */
  #findSection(): boolean {
    const opening = `"${this.#section}":[`;
    const at = this.#rest.indexOf(opening);
    if (at < 0 && this.#header !== undefined) this.#rest = this.#rest.slice(-opening.length);
    if (at < 0) return false;
    if (this.#header === undefined) {
      const { snapshot } = JSON.parse(`${this.#rest.slice(0, at)}"":0}`) as { snapshot: Header };
      this.#header = snapshot;
      this.#numbers.nodes = new Uint32Array(snapshot.node_count * snapshot.meta.node_fields.length);
      this.#numbers.edges = new Uint32Array(snapshot.edge_count * snapshot.meta.edge_fields.length);
    }
    this.#rest = this.#rest.slice(at + opening.length);
    this.#filled = 0;
    return (this.#isInside = true);
  }

  /** Returns whether the section has ended. */
  #readSection(): boolean {
    if (this.#section === 'strings') {
      let end = 0;
      for (const { 0: whole, 1: json, index } of this.#rest.matchAll(NEXT_STRING)) {
        this.#strings.push(json!);
        end = index + whole.length;
      }
      this.#rest = this.#rest.slice(end);
      return false;
    }
    const [text, numbers] = [this.#rest, this.#numbers[this.#section]];
    const close = text.indexOf(']');
    const end = close < 0 ? text.lastIndexOf(',') : close;
    for (let at = 0, value = 0; at <= end; at++) {
      const code = text.charCodeAt(at);
      if (code >= ZERO && code <= NINE) value = 10 * value + code - ZERO;
      else if (code === COMMA || at === end) [numbers[this.#filled++], value] = [value, 0];
    }
    this.#rest = text.slice(end + 1);
    if (close < 0) return false;
    this.#section = this.#section === 'nodes' ? 'edges' : 'strings';
    this.#isInside = false;
    return true;
  }
}
