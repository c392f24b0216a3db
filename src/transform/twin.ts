/** Turns one copy of an async function into its sync twin. */
import type { BlockStatement, ForOfStatement, Node, VariableDeclaration } from 'oxc-parser';
import type { Use } from '../dual/inline/built.js';
import type { Bindings } from './bindings.js';
import type { Edits } from './edits.js';
import { Promises } from './promises.js';
import { childrenOf, isFunction, isNamed, type FunctionNode } from './syntax.js';

const ENDS_IN_EXPRESSION =
  /^(ExpressionStatement|ReturnStatement|ThrowStatement|VariableDeclaration)$/;

function isUsing(node: Node | null): node is VariableDeclaration {
  return node?.type === 'VariableDeclaration' && node.kind.endsWith('using');
}

function isAwaitUsing(node: Node | null): node is VariableDeclaration {
  return isUsing(node) && node.kind === 'await using';
}

export class TwinWriter {
  readonly #edits: Edits;
  readonly #promises: Promises;

  constructor(edits: Edits, bindings: Bindings) {
    this.#edits = edits;
    this.#promises = new Promises(edits, bindings);
  }

  write(fn: FunctionNode): void {
    // Its name goes on meaning the async function, which the twin gets as a parameter.
    if (fn.id) this.#edits.replace(fn.id, '');
    this.#function(fn);
  }

  #function(fn: FunctionNode): void {
    const edits = this.#edits;
    const body = fn.body!;
    if (fn.async) edits.replaceToken(fn.start, 'async', '');
    // Without `async` in front, `<T>() =>` may be read as JSX.
    for (const types of [fn.typeParameters, fn.returnType]) if (types) edits.replace(types, '');
    if (body.type !== 'BlockStatement') this.#returned(body, fn);
    for (const child of [...fn.params, body]) this.#visit(child, fn);
  }

  #visit(node: Node, fn: FunctionNode): void {
    if (isFunction(node))
      return this.#promises.callbacks.has(node) ? this.#function(node) : undefined;
    this.#endStatement(node);
    this.#rewrite(node, fn);
    for (const child of childrenOf(node)) this.#visit(child, fn);
  }

  /** The twin may end it in a parenthesis, which the next line would continue. */
  #endStatement(node: Node): void {
    const { file } = this.#edits;
    if (!ENDS_IN_EXPRESSION.test(node.type) || file.text[node.end - 1] === ';') return;
    const parent = file.parentOf(node)!;
    const isLoopHead = parent.type.startsWith('For') && 'body' in parent && parent.body !== node;
    if (!isLoopHead) this.#edits.after(node, ';');
  }

  #rewrite(node: Node, fn: FunctionNode): void {
    const edits = this.#edits;
    switch (node.type) {
      case 'AwaitExpression':
        edits.replaceToken(node.start, 'await', `${edits.run}.value(`);
        edits.after(node, `, ${edits.file.lineOf(node)})`);
        return this.#promises.awaited(node.argument);
      case 'ReturnStatement':
        return node.argument ? this.#returned(node.argument, fn) : undefined;
      case 'YieldExpression':
        if (node.delegate) return this.#looped(node.argument!);
        return node.argument ? this.#awaited(node.argument) : undefined;
      case 'ForOfStatement':
        return this.#forOf(node);
      case 'VariableDeclaration':
        return isAwaitUsing(node) ? this.#awaitUsing(node) : undefined;
      case 'TryStatement':
        if (node.handler) this.#cleanUp(node.handler.body, true);
        return node.finalizer ? this.#cleanUp(node.finalizer, false) : undefined;
      case 'WithStatement':
        return edits.file.refuse(node, 'cannot tell what a name means inside `with`.');
    }
  }

  #awaited(value: Node): void {
    this.#edits.pass(value, 'value');
    this.#promises.used(value, undefined);
  }

  #returned(value: Node, fn: FunctionNode): void {
    // An async generator awaits what it returns.
    if (fn.generator) return this.#awaited(value);
    if (fn.async) this.#edits.pass(value, 'result');
    this.#promises.used(value, this.#useOfReturn(value, fn) ?? (fn.async ? undefined : 'start'));
  }

  /** A returned promise is settled outside the function's `try` and `using`. */
  #useOfReturn(value: Node, fn: FunctionNode): Use | undefined {
    let use: Use | undefined;
    for (let inner = value; inner !== fn;) {
      const outer = this.#edits.file.parentOf(inner)!;
      if (childrenOf(outer).some((child) => isUsing(child) && child.end <= inner.start))
        return 'leave';
      if (outer.type === 'TryStatement' && inner !== outer.finalizer) {
        if (outer.finalizer) return 'leave';
        if (inner === outer.block) use = 'start';
      }
      inner = outer;
    }
    return use;
  }

  #looped(source: Node): void {
    this.#edits.pass(source, 'each', this.#edits.quote(source));
    this.#promises.used(source, 'loop');
    this.#promises.listed(source);
  }

  #forOf({ start, left, right, body, await: isAwaited }: ForOfStatement): void {
    const edits = this.#edits;
    if (isAwaitUsing(left)) {
      const name = edits.file.textOf(left.declarations[0]!.id);
      const resource = `${edits.run}.resource(${name}, ${edits.file.lineOf(left)})`;
      edits.replace(left, `const ${name}`);
      edits.around(body, `{ using ${edits.run}_${left.start} = ${resource};`, '}');
    }
    if (!isAwaited) return;
    edits.replaceToken(start + 'for'.length, 'await', '');
    if (isNamed(left, 'async')) edits.around(left, '(', ')');
    this.#looped(right);
  }

  /** `await using a = x` becomes `using r = run.resource(x); const a = r.value`. */
  #awaitUsing(declaration: VariableDeclaration): void {
    const edits = this.#edits;
    const { type } = edits.file.parentOf(declaration)!;
    if (type === 'ForOfStatement') return;
    if (type === 'ForStatement')
      edits.file.refuse(declaration, 'needs this `await using` in front of its loop.');
    let start = declaration.start;
    for (const { id, init, end } of declaration.declarations) {
      const resource = `${edits.run}_${id.start}`;
      edits.replace(
        { start, end: id.end },
        `${start === declaration.start ? '' : '; '}using ${resource}`,
      );
      edits.after({ end }, `; const ${edits.file.textOf(id)} = ${resource}.value`);
      edits.pass(init!, 'resource');
      start = end;
    }
  }

  #cleanUp({ start, end }: BlockStatement, isCatch: boolean): void {
    const { run, copy } = this.#edits;
    copy.appendLeft(start + 1, ` try { ${run}.enter(${isCatch});`);
    copy.prependRight(end - 1, `} finally { ${run}.exit(); } `);
  }
}
