/** Puts a sync twin beside each async function that a file gives to `dual.inline`. */
import { relative } from 'node:path';
import type { Bundle } from 'magic-string';
import type { Node, ParserOptions } from 'oxc-parser';
import { Bindings } from './bindings.js';
import { Edits } from './edits.js';
import type { Libraries } from './libraries.js';
import {
  isFunction,
  keyOf,
  SourceFile,
  unwrapped,
  type FunctionNode,
  type Origin,
} from './syntax.js';
import { TwinWriter } from './twin.js';

export const SCRIPT_FILE = /\.[cm]?[jt]sx?$/;

const OUR_IMPORT =
  /\b(from|require\w*|import)\s*(\(.*?)?["']waitwise(\/dual)?["']|\(["']waitwise(\/dual)?["']\)/;
const INLINE = /\.\s*inline\b|["']inline["']\s*\]|[{,]\s*inline\s*[,:}]/;

/** False for nearly every file that has no `dual.inline`, and never for one that has. */
export function mayHaveInline(text: string): boolean {
  return text.includes('waitwise') && OUR_IMPORT.test(text) && INLINE.test(text);
}

function parse({ oxc }: Libraries, text: string, path: string, origin?: Origin): SourceFile {
  const lang = path.endsWith('.tsx') ? 'tsx' : /\.[cm]?ts$/.test(path) ? 'ts' : 'jsx';
  const parseAs = (sourceType: ParserOptions['sourceType']): ReturnType<typeof oxc.parseSync> =>
    oxc.parseSync(path, text, { lang, sourceType, preserveParens: true });
  const asModule = parseAs('module');
  const { program, errors } = asModule.errors.length === 0 ? asModule : parseAs('commonjs');
  const file = new SourceFile(path, text, program, origin);
  const [error] = errors.length === 0 ? errors : asModule.errors;
  if (error) file.refuse(error.labels[0] ?? program, `cannot read this file: ${error.message}`);
  return file;
}

function inlineFunctions(file: SourceFile, bindings: Bindings): Map<FunctionNode, Node> {
  const found = new Map<FunctionNode, Node>();
  for (const node of file.nodes) {
    if (node.type === 'Decorator' && bindings.isInline(node.expression))
      file.refuse(node, 'is not a decorator. Write a field: name = dual.inline(async () => ...).');
    if (node.type !== 'CallExpression' || !bindings.isInline(node.callee)) continue;
    const [argument = node] = node.arguments;
    let fn = unwrapped(argument);
    if (isBuilt(fn)) continue;
    // tsx puts this around a function that has a name.
    if (fn.type === 'CallExpression' && file.textOf(fn.callee) === '__name') fn = fn.arguments[0]!;
    if (!isFunction(fn) || !fn.async)
      return file.refuse(
        argument,
        'needs an async function that is written in place, and not yet compiled for ES2016 or older.',
      );
    found.set(fn, argument);
  }
  return found;
}

function isBuilt(node: Node): boolean {
  return (
    node.type === 'ObjectExpression' &&
    node.properties.some(
      (part) => part.type === 'Property' && keyOf(part.key, part.computed) === 'twin',
    )
  );
}

/** Returns nothing if the file stays as it is. `origin` is for text that another tool has compiled. */
export function transform(
  libraries: Libraries,
  text: string,
  path: string,
  origin?: Origin,
): Bundle | undefined {
  if (!mayHaveInline(text)) return undefined;
  const file = parse(libraries, text, path, origin);
  const bindings = new Bindings(file);
  const functions = [...inlineFunctions(file, bindings)].toSorted(([a], [b]) => a.end - b.end);
  if (functions.length === 0) return undefined;

  const { Bundle, default: MagicString } = libraries.strings;
  // A source map can send two copies of a line to one original only through a bundle.
  const output = new Bundle({ separator: '' });
  // A built library must not carry a path of its author's machine.
  const name = JSON.stringify(relative('.', path).replaceAll('\\', '/'));
  let run = '$sync';
  while (text.includes(run)) run += '$';

  /** Writes the whole file, or the twin of a function, with a twin for each inline function inside. */
  function write(twinOf?: FunctionNode): void {
    const { start, end } = twinOf ?? { start: 0, end: text.length };
    const edits = new Edits(file, new MagicString(text), run);
    if (twinOf !== undefined) new TwinWriter(edits, bindings).write(twinOf);
    let from = start;
    const copyUpTo = (to: number): void => {
      output.addSource({ filename: path, content: edits.copy.snip(from, to) });
      from = to;
    };
    const inside = functions.filter(([fn]) => start < fn.start && fn.end <= end);
    for (const [, argument] of inside) edits.before(argument, '{ source: [');
    for (const [fn, argument] of inside) {
      copyUpTo(argument.end);
      const parameters = fn.id ? `${run}, ${fn.id.name}` : run;
      output.append(`], file: ${name}, generator: ${fn.generator}, twin: (${parameters}) => `);
      write(fn);
      output.append(' }');
    }
    copyUpTo(end);
  }
  write();
  return output;
}
