/**
 * The changes to one copy of the file. A node is edited before its children, so what is put around it
 * later goes inside what was put there earlier.
 */
import type MagicString from 'magic-string';
import type { Node } from 'oxc-parser';
import type { SourceFile } from './syntax.js';

export class Edits {
  constructor(
    readonly file: SourceFile,
    readonly copy: MagicString,
    /** The name by which the twin knows its `TwinHelpers`. */
    readonly run: string,
  ) {}

  before({ start }: { start: number }, text: string): void {
    // The space keeps it from joining a keyword, as in `return"a"`.
    this.copy.appendRight(start, ` ${text}`);
  }

  after({ end }: { end: number }, text: string): void {
    this.copy.prependLeft(end, text);
  }

  around(node: Node, open: string, close: string): void {
    const isList = node.type === 'SequenceExpression';
    this.before(node, isList ? `${open}(` : open);
    this.after(node, isList ? `)${close}` : close);
  }

  /** Makes `node` the first argument of a helper, and its line the second. */
  pass(node: Node, helper: string, ...more: string[]): void {
    this.around(
      node,
      `${this.run}.${helper}(`,
      `, ${[this.file.lineOf(node), ...more].join(', ')})`,
    );
  }

  replace({ start, end }: { start: number; end: number }, text: string): void {
    this.copy.update(start, end, text);
  }

  /** Replaces `token`, which is the next one from `offset` on. */
  replaceToken(offset: number, token: string, text: string): void {
    const start = this.file.tokenAt(offset);
    this.replace({ start, end: start + token.length }, text);
  }

  /** A short form of the node's source, as a string literal for an error message. */
  quote(node: Node): string {
    const text = this.file.textOf(node).replace(/\s+/g, ' ');
    return JSON.stringify(text.length > 80 ? `...${text.slice(-77)}` : text);
  }
}
