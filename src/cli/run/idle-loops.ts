/**
 * Tells a consumer that waits for its next job from a function that hangs. Only the source shows the difference:
 * the consumer is suspended at the first `await` of an endless loop, which nothing leaves, and takes no lock there.
 *
 *     for (;;) handle(await nextJob());
 *
 * It matches text, and does not parse. Where it cannot tell, the function is reported.
 */
import { readFileSync } from 'node:fs';
import { orElse } from '../../core/functions/or-else.js';
import type { AsyncStack } from '../../debug/hangs/types.js';

const ENDLESS_LOOP = /\b(?:for\s*\(\s*;\s*;\s*\)|while\s*\(\s*(?:true|1)\s*\))\s*/g;
const TAKES_LOCK = /acquire|lock|exclusive|mutex|sema|pool|limit/i;

/** The block or the one statement that begins at `start`. */
function bodyAt(source: string, start: number): string {
  if (source[start] !== '{') return /^.*/.exec(source.slice(start))![0];
  let depth = 0;
  for (const { 0: brace, index } of source.slice(start).matchAll(/[{}]/g))
    if ((depth += brace === '{' ? 1 : -1) === 0) return source.slice(start, start + index);
  return '';
}

function lineAt(source: string, offset: number): number {
  return source.slice(0, offset).split('\n').length;
}

/** Whether the stack is that of an idle consumer. A stack with more than one function of the user's never is. */
export function isIdleLoop({ frames, waitsFor }: AsyncStack): boolean {
  const [, file, line] = /^(.*):(\d+):\d+$/s.exec(frames[0]!.site) ?? [];
  if (frames.length > 1 || waitsFor !== undefined || file === undefined) return false;
  const source = orElse(() => readFileSync(file, 'utf8'), '');
  return [...source.matchAll(ENDLESS_LOOP)].some(({ 0: head, index }) => {
    const start = index + head.length;
    const body = bodyAt(source, start);
    const firstAwait = body.search(/\bawait\b/);
    if (firstAwait < 0 || /\b(break|return|exit)\b/.test(body)) return false;
    if (TAKES_LOCK.test(body.slice(firstAwait).split('\n', 1)[0]!)) return false;
    return lineAt(source, start + firstAwait) === Number(line);
  });
}
