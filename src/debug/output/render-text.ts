import { plain } from '../../core/text.js';
import { snapshot } from '../analysis/snapshot.js';
import { at, duration, groupsOf, party, spellStack, state, title } from '../format.js';
import type { Party, PrimitiveSnapshot, Snapshot, Times } from '../types.js';

function whereabouts({ suspendedAt = [], lastRanAt, waitsFor = [] }: Party): string[] {
  return [
    ...suspendedAt.map((frames) => `    now at ${spellStack(frames)}`),
    ...(lastRanAt ? [`    last ran at ${spellStack([lastRanAt])}`] : []),
    ...waitsFor.map((what) => `    waiting for ${plain(what)}`),
  ];
}

/** Lists holders or waiters. Those that came before debugging began have no age, so equal ones share a row. */
function parties(verb: string, listed: Party[], more: number): string[] {
  const linesOf = (one: Party): string[] => [`${verb} ${party(one)}`, ...whereabouts(one)];
  const groups = groupsOf(listed, (one) => (one.unknown ? linesOf(one).join('\n') : one));
  const lines = groups.flatMap(([one, ...others]) => {
    const [first, ...rest] = linesOf(one);
    return [`  ${one.unknown ? `${others.length + 1} ` : ''}${first}`, ...rest];
  });
  return [...lines, ...(more > 0 ? [`  and ${more} more ${verb}`] : [])];
}

function times(what: string, { count, totalMs, maxMs }: Times): string[] {
  return count === 0
    ? []
    : [`  past ${what}: ${count}, mean ${duration(totalMs / count)}, longest ${duration(maxMs)}`];
}

/** A snapshot for a terminal. */
export function toText(
  { enabled, primitives, morePrimitives, edges }: Snapshot = snapshot(),
): string {
  const titles = new Map(primitives.map((primitive) => [primitive.id, title(primitive)]));
  const linesOf = (primitive: PrimitiveSnapshot): string[] => [
    [title(primitive), state(primitive.state)].filter(Boolean).join(': '),
    ...parties('holding', primitive.holders, primitive.moreHolders),
    ...parties('waiting', primitive.waiters, primitive.moreWaiters),
    ...edges
      .filter(({ from }) => from === primitive.id)
      .map(
        ({ to, waitsAt, inCycle }) =>
          `  ${inCycle ? 'CYCLE: ' : ''}a holder waits for ${titles.get(to)}${at(waitsAt)}`,
      ),
    ...times('waits', primitive.waits),
    ...times('holds', primitive.holds),
    ...primitives
      .filter(({ parent }) => parent?.id === primitive.id)
      .flatMap((inner) =>
        linesOf(inner).map((line, n) =>
          n === 0 ? `  └ in ${plain(inner.parent!.role)}: ${line}` : `    ${line}`,
        ),
      ),
  ];
  const blocks = primitives
    .filter(({ parent }) => !parent || !titles.has(parent.id))
    .flatMap(linesOf);
  if (morePrimitives > 0) blocks.push(`and ${morePrimitives} more primitives`);
  const hint = enabled
    ? ''
    : '\nDebugging is off, so lines and ages are unknown. Set WAITWISE_DEBUG=1, or call enableDebug().';
  return (blocks.join('\n') || 'No primitive is in use.') + hint;
}
