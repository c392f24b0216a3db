/**
 * Puts a call's callee through the `callee` helper. The arguments stay where they are, so the order of
 * evaluation does too.
 *
 *     a.b(x)    run.callee(run.held = a, run.held.b, ...)(x)
 *     a?.b(x)   ((run.held = a) == null ? void 0 : run.callee(run.held = run.held, run.held.b, ...))?.(x)
 */
import type { CallExpression, MemberExpression, Node, TaggedTemplateExpression } from 'oxc-parser';
import type { Use } from '../dual/inline/built.js';
import type { Edits } from './edits.js';
import { asMember, isNamed, unwrapped, type SourceFile } from './syntax.js';

type Link = CallExpression | MemberExpression;

const targetOf = (link: Link): Node => (link.type === 'CallExpression' ? link.callee : link.object);

/** The last `?.` of the chain that ends in `node`. Parentheses end a chain. */
function lastOptional(node: Node): Link | undefined {
  if (node.type === 'TSNonNullExpression') return lastOptional(node.expression);
  if (node.type !== 'CallExpression' && node.type !== 'MemberExpression') return undefined;
  return node.optional ? node : lastOptional(targetOf(node));
}

function isInTry(file: SourceFile, node: Node | undefined): boolean {
  return node !== undefined && (node.type === 'TryStatement' || isInTry(file, file.parentOf(node)));
}

/** The language or a bundler knows these calls by how they are written. */
function isSpecial(callee: Node): boolean {
  const { object = unwrapped(callee) } = asMember(callee);
  return (
    callee.type === 'Super' ||
    isNamed(unwrapped(callee), 'eval') ||
    isNamed(object, 'require') ||
    object.type === 'MetaProperty'
  );
}

/** Afterwards `callee` gives the function to call, or undefined if its chain has stopped short. */
function resolve(edits: Edits, callee: Node, rest: string): void {
  const { run } = edits;
  const held = `${run}.held`;
  const node = unwrapped(callee);
  const object = node.type === 'MemberExpression' ? node.object : undefined;
  const isMethod = object !== undefined && object.type !== 'Super';
  const open = `${run}.callee(${isMethod ? `${held} = ` : object ? 'this, ' : 'void 0, '}`;
  const link = lastOptional(node);

  edits.after(node, `${node.type === 'SequenceExpression' ? ')' : ''}, ${rest})${link ? ')' : ''}`);
  if (isMethod) edits.after(object, `, ${held}`);
  if (link === undefined)
    return edits.before(node, node.type === 'SequenceExpression' ? `${open}(` : open);

  const target = targetOf(link);
  edits.before(node, `((${held} =`);
  edits.after(target, `) == null ? void 0 : ${open}${held}`);
  edits.replaceToken(
    target.end,
    '?.',
    link.type === 'MemberExpression' && !link.computed ? '.' : '',
  );
  if (link.type === 'CallExpression' && asMember(target).object !== undefined)
    resolve(edits, target, '0, void 0, "keep"');
}

export function rewriteCallee(
  edits: Edits,
  call: CallExpression | TaggedTemplateExpression,
  use: Use | undefined,
): void {
  const callee = call.type === 'CallExpression' ? call.callee : call.tag;
  if (isSpecial(callee)) return;
  if (isInTry(edits.file, call)) use ??= 'try';
  const isOptional = call.type === 'CallExpression' && call.optional;
  const rest = [
    edits.file.lineOf(call),
    isOptional ? 'void 0' : edits.quote(unwrapped(callee)),
    ...(use ? [`"${use}"`] : []),
  ];
  if (!isOptional && lastOptional(callee) !== undefined) edits.after(callee, '?.');
  resolve(edits, callee, rest.join(', '));
}
