/** Picks, from all that a holder has pending, the lines where it really is and what they wait for. */
import { toStack, type Stack } from '../stacks/frames.js';
import type { IoWait, SpanRecord, Suspension } from './records.js';

const IO_ORDER: IoWait['kind'][] = ['request', 'child', 'socket', 'timer'];

function awaitedIn(span: SpanRecord): Suspension[] {
  return [...(span.suspensions ?? [])].filter(({ isAwaited }) => isAwaited);
}

/** Whether `inner` was called from the expression that `outer` awaits. */
function isCalledBy(inner: Stack, [outer]: Stack): boolean {
  const isCall = ({ functionId, line }: Stack[number]): boolean =>
    functionId === outer?.functionId && line >= outer.line;
  return inner.slice(1).some(isCall);
}

/** `nested` are the holds that its code has started. Oldest first. */
export function innermostStacks(holder: SpanRecord, nested: SpanRecord[] = []): Stack[] {
  const own = new Set(
    awaitedIn(holder).flatMap(({ stack, isAwait }) => (stack && isAwait ? [stack] : [])),
  );
  // A call that had to wait in line has lost its callers, but its hold knows them.
  const others = [holder, ...nested].flatMap((span) =>
    awaitedIn(span).flatMap(({ stack }) =>
      stack === undefined
        ? []
        : [span === holder ? stack : toStack([...new Set([...stack, ...span.stack])])],
    ),
  );
  // Anything else counts only if the holder awaits it: the loser of a race may stay pending for ever.
  const isAwaited = (stack: Stack): boolean =>
    own.size === 0 || own.has(stack) || [...own].some((outer) => isCalledBy(stack, outer));
  const all = [...new Set(others)].filter(isAwaited);
  const innermost = all.filter(
    (stack) => !all.some((other) => other !== stack && isCalledBy(other, stack)),
  );
  return innermost.length > 0 ? innermost : all;
}

/** The likeliest first. */
export function awaitedIo(spans: SpanRecord[]): string[] {
  const open = spans
    .flatMap((span) => [...(span.io ?? [])])
    .filter((io) => io.describe() !== undefined);
  const hasRequest = open.some(({ kind }) => kind === 'request');
  // A request has a socket and a stream of its own, which tell nothing more.
  const named = open
    .filter(({ kind }) => !hasRequest || kind !== 'socket')
    .toSorted((a, b) => IO_ORDER.indexOf(a.kind) - IO_ORDER.indexOf(b.kind))
    .map((io) => io.describe()!);
  const vague = open.every(({ kind }) => kind === 'timer')
    ? spans.flatMap(awaitedIn).flatMap(({ what }) => what ?? [])
    : [];
  return [...new Set([...vague, ...named])];
}
