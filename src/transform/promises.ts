/** Rewrites the expressions whose value is awaited or returned, where the async function has its promises. */
import type { CallExpression, Node } from 'oxc-parser';
import type { Use } from '../dual/inline/built.js';
import type { Bindings } from './bindings.js';
import { rewriteCallee } from './callee.js';
import type { Edits } from './edits.js';
import { asMember, isFunction, unwrapped, type FunctionNode } from './syntax.js';

/** The parts of `node` that its value comes from. */
function outcomesOf(expression: Node): Node[] {
  const node = unwrapped(expression);
  switch (node.type) {
    case 'ConditionalExpression':
      return [node.consequent, node.alternate].flatMap(outcomesOf);
    case 'LogicalExpression':
      // The left side is tested as it is, so a call there must stay as it is written.
      return outcomesOf(node.right);
    case 'SequenceExpression':
      return outcomesOf(node.expressions.at(-1)!);
    default:
      return [node];
  }
}

export class Promises {
  /** The functions in the body that run as a part of it, and so become sync too. */
  readonly callbacks = new Set<Node>();
  readonly #edits: Edits;
  readonly #bindings: Bindings;

  constructor(edits: Edits, bindings: Bindings) {
    this.#edits = edits;
    this.#bindings = bindings;
  }

  awaited(expression: Node): void {
    for (const node of outcomesOf(expression)) {
      const { name } = node.type === 'CallExpression' ? asMember(node.callee) : {};
      if (name === 'then' || name === 'catch' || name === 'finally')
        this.#edits.file.refuse(node, `cannot make .${name}() sync. Use \`await\` with \`try\`.`);
    }
    this.used(expression, undefined);
  }

  used(expression: Node, use: Use | undefined): void {
    for (const node of outcomesOf(expression)) {
      if (node.type === 'TaggedTemplateExpression') rewriteCallee(this.#edits, node, use);
      else if (node.type === 'CallExpression') this.#call(node, use);
    }
  }

  /** An expression that gives a list of promises. */
  listed(expression: Node): void {
    const whole = unwrapped(expression);
    if (whole.type === 'LogicalExpression') this.listed(whole.left);
    for (const node of outcomesOf(whole)) {
      if (node.type === 'ArrayExpression') {
        for (const element of node.elements) {
          if (element?.type === 'SpreadElement') this.listed(element.argument);
          else if (element !== null) this.used(element, 'start');
        }
      } else if (node.type === 'CallExpression') this.#mapping(node);
    }
  }

  #call(call: CallExpression, use: Use | undefined): void {
    const edits = this.#edits;
    const { object, name } = asMember(call.callee);
    const callee = unwrapped(call.callee);
    if (use !== 'leave' && this.#isCallback(callee) && callee.async) return this.#callback(callee);
    if (!this.#bindings.isGlobal(object, 'Promise')) return rewriteCallee(edits, call, use);
    if (name === 'race' || name === 'any')
      edits.file.refuse(call, `cannot make Promise.${name} sync, as its result depends on timing.`);
    const [list] = call.arguments;
    if ((name !== 'all' && name !== 'allSettled') || !list || list.type === 'SpreadElement') return;
    if (use === 'leave')
      edits.file.refuse(
        call,
        'needs `return await` here, or clean-up would run beside these calls.',
      );
    edits.replace(call.callee, `${edits.run}.all`);
    edits.after(list, `, ${edits.file.lineOf(call)}, ${name === 'allSettled'}`);
    this.listed(list);
  }

  #mapping(call: CallExpression): void {
    const { object, name } = asMember(call.callee);
    const isFrom = name === 'from' && this.#bindings.isGlobal(object, 'Array');
    const [mapper, receiver] = call.arguments.slice(isFrom ? 1 : 0);
    if ((name !== 'map' && !isFrom) || !mapper || mapper.type === 'SpreadElement') return;
    const fn = unwrapped(mapper);
    if (this.#isCallback(fn)) this.#callback(fn);
    else if (receiver === undefined) {
      const { run, file } = this.#edits;
      this.#edits.around(
        mapper,
        `${run}.callee(void 0, `,
        `, ${file.lineOf(mapper)}, void 0, "start")`,
      );
    }
  }

  /** One that calls itself might keep its own promise, so it stays async. */
  #isCallback(node: Node): node is FunctionNode {
    if (!isFunction(node) || node.generator) return false;
    return !node.id || !this.#edits.file.textOf(node.body!).includes(node.id.name);
  }

  #callback(fn: FunctionNode): void {
    if (fn.async) this.#edits.around(fn, `${this.#edits.run}.task(`, ')');
    this.callbacks.add(fn);
  }
}
