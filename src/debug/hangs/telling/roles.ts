/** Says which suspended calls hold one of our primitives, and which wait for one. */
import { lineKeyOf, type Stack, type StackFrame } from '../../stacks/frames.js';
import type { FunctionMarks, PartyGroup } from '../reading/types.js';
import type { Calls } from './estimate.js';

export interface CallsWithRoles extends Calls {
  readonly holds?: string[];
  readonly waitsFor?: string;
}

export function usersFrames(frames: Stack): Stack {
  return frames.filter(({ author }) => author === 'user');
}

/** Names the lines of a stack: the user's, or else all. A line that calls `Promise.all` is one line. */
export function keyOf(frames: Stack): string {
  const own = usersFrames(frames);
  const named = own.length > 0 ? own : frames.filter(({ author }) => author !== 'engine');
  return named.map((frame) => `\n${lineKeyOf(frame)}`).join('');
}

function isFrameOf({ name, firstLine, callees }: FunctionMarks, frame: StackFrame): boolean {
  if (callees !== undefined) return frame.name !== undefined && callees.includes(frame.name);
  const startsThere = Number(/(\d+):\d+$/.exec(frame.functionId)?.[1]) === firstLine;
  return frame.name === name && (startsThere || (name !== undefined && firstLine === undefined));
}

/** The part of `frames` that runs inside a holder of `group`. It is empty if they are not that holder's. */
export function insideHolder({ fn, callers }: PartyGroup, frames: Stack): Stack {
  const isCalledByThem = (n: number): boolean =>
    keyOf(usersFrames(frames.slice(n + 1))).endsWith(keyOf(usersFrames(callers)));
  const outermost = frames.findLastIndex(
    (frame, n) => fn && isFrameOf(fn, frame) && isCalledByThem(n),
  );
  return frames.slice(0, outermost + 1);
}

/**
 * Bounds an estimate by the number of holders. Each holder has one call on a stack, unless it awaits several calls
 * at once.
 */
function mostCalls({ frames, isExact }: Calls, holders: PartyGroup[]): number {
  const branches = holders.some((group) =>
    insideHolder(group, frames).some(({ author }) => author === 'engine'),
  );
  if (isExact || branches || holders.length === 0) return Infinity;
  return holders.reduce((sum, { count }) => sum + count, 0);
}

export function withRoles(all: Calls[], parties: PartyGroup[]): CallsWithRoles[] {
  const holdersOf = (frames: Stack): PartyGroup[] =>
    parties.filter((group) => insideHolder(group, frames).length > 0);
  const withHolds = (calls: CallsWithRoles, own: string[] = []): CallsWithRoles => {
    const holds = new Set([...own, ...holdersOf(calls.frames).map(({ primitive }) => primitive)]);
    return holds.size === 0 ? calls : { ...calls, holds: [...holds] };
  };
  const seen = new Set(all.flatMap(({ frames }) => holdersOf(frames)));
  // A waiter, and a holder that has no frame of its own, are shown at the line that awaits them.
  const atCallers = parties.filter((group) => group.callers.length > 0 && !seen.has(group));
  const byKey = new Map(all.map((calls) => [keyOf(calls.frames), calls]));
  const sampled = new Set(
    atCallers.flatMap(({ isSample, callers }) => (isSample ? keyOf(callers) : [])),
  );
  const counted = new Map<string, number>();
  const rows = atCallers.map(({ role, primitive, callers: frames, count, isSample }) => {
    const key = keyOf(frames);
    counted.set(key, (counted.get(key) ?? 0) + count);
    const row = {
      frames,
      count,
      isExact: !isSample && byKey.get(key)?.isExact === true,
      ms: byKey.get(key)?.ms,
    };
    return role === 'holder'
      ? withHolds(row, [primitive])
      : withHolds({ ...row, waitsFor: primitive });
  });
  const others = all.flatMap((calls) => {
    const count = calls.count - (counted.get(keyOf(calls.frames)) ?? 0);
    // An estimate includes the promises of waiters. So once waiters are subtracted from it, the remainder is
    // meaningless and is dropped.
    const isLeft = calls.isExact ? count > 0 : count === calls.count;
    const most = mostCalls(calls, holdersOf(calls.frames));
    return isLeft
      ? withHolds({
          ...calls,
          count: Math.min(count, most),
          isExact: calls.isExact && !sampled.has(keyOf(calls.frames)),
        })
      : [];
  });
  return [...rows, ...others];
}
