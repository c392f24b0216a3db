/** What debugging adds to the message of a `TimeoutError`. */
import { spellStack } from '../format.js';
import type { Stack } from '../stacks/frames.js';
import type { PrimitiveRecord } from './records.js';
import { innermostStacks } from './whereabouts.js';

/** `primitives` are those that the caller may have waited for, the likeliest first. */
export function explainTimeout(caller: Stack, primitives: PrimitiveRecord[]): string {
  const holder = primitives
    .find(({ holds, isFunction }) => holds.size > 0 && !isFunction)
    ?.holds.peek();
  const parts: [string, Stack | undefined][] = [
    ['The caller is at', caller],
    ['The oldest holder began at', holder?.stack],
    ['It is now at', holder && innermostStacks(holder)[0]],
  ];
  return parts
    .map(([label, stack]) => (stack?.length ? `. ${label} ${spellStack(stack)}` : ''))
    .join('');
}
