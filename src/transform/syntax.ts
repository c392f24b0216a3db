/** A parsed file, and the ways to move about in its tree. */
import type { ArrowFunctionExpression, Function, Node } from 'oxc-parser';

export type FunctionNode = Function | ArrowFunctionExpression;

/** The user's own line, from 1, and column, from 0, for those of text that another tool has written. */
export type Origin = (line: number, column: number) => [line: number, column: number];

export function childrenOf(node: Node): Node[] {
  return Object.values(node)
    .flat()
    .filter((value): value is Node => typeof (value as Node | null)?.type === 'string');
}

export function isFunction(node: Node | undefined): node is FunctionNode {
  return /^(ArrowFunctionExpression|FunctionExpression|FunctionDeclaration)$/.test(
    node?.type ?? '',
  );
}

/** The expression inside parentheses and TypeScript's assertions, which do nothing at run time. */
export function unwrapped(node: Node): Node {
  switch (node.type) {
    case 'ParenthesizedExpression':
    case 'ChainExpression':
    case 'TSAsExpression':
    case 'TSSatisfiesExpression':
    case 'TSNonNullExpression':
    case 'TSTypeAssertion':
    case 'TSInstantiationExpression':
      return unwrapped(node.expression);
    default:
      return node;
  }
}

/** The name that a member access or a property has, unless it is known only at run time. */
export function keyOf(key: Node, isComputed: boolean): string | undefined {
  if (key.type === 'Literal') return String(key.value);
  return key.type === 'Identifier' && !isComputed ? key.name : undefined;
}

/** The object and name of `a.b`, or nothing. */
export function asMember(node: Node): { object?: Node; name?: string | undefined } {
  const inner = unwrapped(node);
  if (inner.type !== 'MemberExpression') return {};
  return { object: unwrapped(inner.object), name: keyOf(inner.property, inner.computed) };
}

export function isNamed(node: Node | null | undefined, name: string): boolean {
  return node?.type === 'Identifier' && node.name === name;
}

const BLANK = /(?:\s|\/\/.*|\/\*[^]*?\*\/)*/y;

export class SourceFile {
  /** Every node, each after its parent. */
  readonly nodes: Node[];
  readonly #parents = new Map<Node, Node>();
  readonly #lineStarts: number[];

  constructor(
    readonly path: string,
    readonly text: string,
    program: Node,
    readonly origin: Origin = (line, column) => [line, column],
  ) {
    this.nodes = [program];
    for (const node of this.nodes) {
      for (const child of childrenOf(node)) {
        this.#parents.set(child, node);
        this.nodes.push(child);
      }
    }
    this.#lineStarts = [0, ...[...text.matchAll(/\n/g)].map(({ index }) => index + 1)];
  }

  parentOf(node: Node): Node | undefined {
    return this.#parents.get(node);
  }

  textOf({ start, end }: Node): string {
    return this.text.slice(start, end);
  }

  /** Where the next token begins, past spaces and comments. */
  tokenAt(offset: number): number {
    BLANK.lastIndex = offset;
    return offset + BLANK.exec(this.text)![0].length;
  }

  lineOf({ start }: { start: number }): number {
    return this.#placeOf(start)[0];
  }

  refuse({ start }: { start: number }, why: string): never {
    const [line, column] = this.#placeOf(start);
    throw new SyntaxError(`${this.path}:${line}:${column + 1}: dual.inline ${why}`);
  }

  #placeOf(offset: number): [line: number, column: number] {
    const index = this.#lineStarts.findLastIndex((start) => start <= offset);
    return this.origin(index + 1, offset - this.#lineStarts[index]!);
  }
}
