/** Follows names to their declarations, to tell our `dual.inline` from anything else that is called so. */
import type { Node } from 'oxc-parser';
import {
  asMember,
  childrenOf,
  isFunction,
  isNamed,
  keyOf,
  unwrapped,
  type SourceFile,
} from './syntax.js';

type Meaning = 'package' | 'dual' | 'inline' | 'with';

const MEMBERS = new Map<string, Meaning>([
  ['package.dual', 'dual'],
  ['package.default', 'package'],
  ['dual.inline', 'inline'],
  ['dual.with', 'with'],
]);

const ENTRIES: unknown[] = ['waitwise', 'waitwise/dual'];

/** What esbuild, TypeScript and Babel put around a `require` that was an `import`. */
const INTEROP = /^_+(toESM|importStar|importDefault|interopRequire)/;

function memberOf(owner: Meaning | undefined, name: string | undefined): Meaning | undefined {
  return MEMBERS.get(`${owner}.${name}`);
}

function packageOf(specifier: Node | undefined): Meaning | undefined {
  return specifier?.type === 'Literal' && ENTRIES.includes(specifier.value) ? 'package' : undefined;
}

/** The identifiers that a pattern or a declaration binds. */
function boundBy(node: Node | null | undefined): Node[] {
  switch (node?.type) {
    case 'Identifier':
      return [node];
    case 'ObjectPattern':
      return node.properties.flatMap(boundBy);
    case 'ArrayPattern':
      return node.elements.flatMap(boundBy);
    case 'Property':
      return boundBy(node.value);
    case 'AssignmentPattern':
      return boundBy(node.left);
    case 'RestElement':
      return boundBy(node.argument);
    case 'TSParameterProperty':
      return boundBy(node.parameter);
    case 'VariableDeclaration':
      return node.declarations.flatMap(({ id }) => boundBy(id));
    case 'ImportDeclaration':
      return node.specifiers.map(({ local }) => local);
    case 'ExportNamedDeclaration':
    case 'ExportDefaultDeclaration':
      return node.declaration?.type.endsWith('Declaration') ? boundBy(node.declaration) : [];
    case 'FunctionDeclaration':
    case 'ClassDeclaration':
    case 'TSEnumDeclaration':
    case 'TSModuleDeclaration':
    case 'TSImportEqualsDeclaration':
      return boundBy(node.id);
    default:
      return [];
  }
}

function hoisted(node: Node): Node[] {
  if (node.type === 'VariableDeclaration' && node.kind === 'var') return boundBy(node);
  return isFunction(node) || node.type === 'ClassBody' ? [] : childrenOf(node).flatMap(hoisted);
}

function declaredIn(scope: Node): Node[] {
  const declared = (nodes: Node[]): Node[] =>
    nodes.filter(({ type }) => type.endsWith('Declaration')).flatMap(boundBy);
  if (isFunction(scope))
    return [
      ...scope.params.flatMap(boundBy),
      ...hoisted(scope.body!),
      ...(scope.type === 'FunctionExpression' ? boundBy(scope.id) : []),
    ];
  switch (scope.type) {
    case 'Program':
    case 'StaticBlock':
    case 'TSModuleBlock':
      return [...declared(scope.body), ...hoisted(scope)];
    case 'BlockStatement':
    case 'ForStatement':
    case 'ForInStatement':
    case 'ForOfStatement':
      return declared(childrenOf(scope));
    case 'SwitchStatement':
      return declared(scope.cases.flatMap(({ consequent }) => consequent));
    case 'CatchClause':
      return boundBy(scope.param);
    case 'ClassExpression':
      return boundBy(scope.id);
    default:
      return [];
  }
}

export class Bindings {
  readonly #file: SourceFile;
  readonly #declared = new Map<Node, Node[]>();
  /** An entry is made before its meaning is known, which ends a circle of definitions. */
  readonly #meanings = new Map<Node, Meaning | undefined>();

  constructor(file: SourceFile) {
    this.#file = file;
  }

  isInline(node: Node): boolean {
    return this.#meaningOf(node) === 'inline';
  }

  isGlobal(node: Node | undefined, name: string): boolean {
    return isNamed(node, name) && this.#declarationOf(node!, name) === undefined;
  }

  #declarationOf(use: Node, name: string): Node | undefined {
    for (let scope = this.#file.parentOf(use); scope; scope = this.#file.parentOf(scope)) {
      if (!this.#declared.has(scope)) this.#declared.set(scope, declaredIn(scope));
      const found = this.#declared.get(scope)!.find((id) => isNamed(id, name));
      if (found !== undefined) return found;
    }
    return undefined;
  }

  #meaningOf(expression: Node | null | undefined): Meaning | undefined {
    const node = expression && unwrapped(expression);
    switch (node?.type) {
      case 'Identifier': {
        const id = this.#declarationOf(node, node.name);
        if (id === undefined || this.#meanings.has(id)) return id && this.#meanings.get(id);
        this.#meanings.set(id, undefined).set(id, this.#boundTo(id));
        return this.#meanings.get(id);
      }
      case 'MemberExpression':
        return memberOf(this.#meaningOf(node.object), asMember(node).name);
      case 'SequenceExpression':
        return this.#meaningOf(node.expressions.at(-1));
      case 'AwaitExpression':
        return this.#meaningOf(node.argument);
      case 'ImportExpression':
        return packageOf(node.source);
      case 'CallExpression':
        if (INTEROP.test(this.#file.textOf(node.callee))) return this.#meaningOf(node.arguments[0]);
        // `require` may have any name, as one from `createRequire` does.
        return this.#meaningOf(node.callee) === 'with' ? 'dual' : packageOf(node.arguments[0]);
      default:
        return undefined;
    }
  }

  /** What a declaration gives to this identifier or pattern. */
  #boundTo(target: Node): Meaning | undefined {
    const parent = this.#file.parentOf(target)!;
    const outer = this.#file.parentOf(parent);
    const imported = outer?.type === 'ImportDeclaration' ? packageOf(outer.source) : undefined;
    switch (parent.type) {
      case 'ImportSpecifier':
        return memberOf(imported, keyOf(parent.imported, false));
      case 'ImportNamespaceSpecifier':
      case 'ImportDefaultSpecifier':
        return imported;
      case 'TSImportEqualsDeclaration':
        return packageOf(childrenOf(parent.moduleReference)[0]);
      case 'VariableDeclarator':
        return this.#meaningOf(parent.init);
      case 'Property':
        return memberOf(this.#boundTo(outer!), keyOf(parent.key, parent.computed));
      default:
        return undefined;
    }
  }
}
