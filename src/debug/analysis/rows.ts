/** The rows of a story that say where holders and waiters are. Those on the same lines are counted together. */
import { plain } from '../../core/text.js';
import { counted, duration, groupsOf, notesOn, state, title, UNKNOWN } from '../format.js';
import { stackReader } from '../stacks/probe.js';
import type { Stack } from '../stacks/frames.js';
import type { Row } from '../story.js';
import type { PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import type { Party } from '../types.js';
import type { WaitGraph } from './graph.js';
import { partyOf, stateOf } from './report.js';

const MOST_GROUPS = 4;
const MOST_CAUSES = 3;
/** Finding where a holder is takes a while, so only the oldest are asked. */
const MOST_ASKED = 100;

const NO_ASYNC_STACKS: Row = {
  label: 'the lines of await are unknown,',
  text: 'as this runtime gives no async stacks',
};

function shortened<T>(
  groups: T[][],
  total: number,
  noun: string,
  toRows: (group: T[]) => Row[],
): Row[] {
  const shown = groups.slice(0, MOST_GROUPS);
  const rest = total - shown.reduce((sum, group) => sum + group.length, 0);
  return [
    ...shown.flatMap(toRows),
    ...(rest > 0 ? [{ label: 'and', text: counted(rest, `more ${noun}`) }] : []),
  ];
}

interface Holder extends Party {
  causes: string[];
}

function holderGroup(group: Holder[], noun: string): Row[] {
  const oldest = group[0]!;
  const { suspendedAt: [first, ...others] = [], lastRanAt, frames, ms } = oldest;
  const [who, are] = [counted(group.length, noun), group.length === 1 ? 'is' : 'are'];
  if (oldest.unknown) return [{ label: `${who} came earlier:`, text: UNKNOWN + notesOn(oldest) }];
  const causes = [...new Set(group.flatMap((holder) => holder.causes))];
  const age = `${frames ? ', ' : ''}${duration(ms)} ago${notesOn(oldest)}`;
  const place: Row[] = first
    ? [
        { label: `${who} ${are} at`, frames: first },
        ...others.map((stack) => ({ label: 'and at', frames: stack })),
      ]
    : lastRanAt
      ? [{ label: `${who} last ran at`, frames: [lastRanAt], text: ', and nothing is awaited' }]
      : [];
  const began = {
    label: `${place.length === 0 ? `${who} ` : ''}began${frames ? ' at' : ''}`,
    frames,
    text: age,
  };
  const waits = causes.slice(0, MOST_CAUSES).map((text) => ({ label: 'waiting for', text }));
  const rows = place.length === 0 ? [began, ...waits] : [...place, ...waits, began];
  return rows.map((row, n) => ({ ...row, isDetail: n > 0 }));
}

export function holderRows(
  spans: SpanRecord[],
  time: number,
  graph: WaitGraph,
  noun = 'holder',
): Row[] {
  const holders = spans.slice(0, MOST_ASKED).map((span): Holder => {
    const party = partyOf(span, time, graph);
    const primitives = graph.waitsOf(span).map((wait) => title(wait.primitive));
    return { ...party, causes: [...(party.waitsFor ?? []).map(plain), ...primitives] };
  });
  const groups = groupsOf(holders, (one) =>
    JSON.stringify([
      one.suspendedAt,
      one.lastRanAt,
      one.frames,
      one.unknown,
      one.function,
      one.role,
    ]),
  );
  const rows = shortened(groups, spans.length, noun, (group) => holderGroup(group, noun));
  const lacksAwaits = spans.length > 0 && graph.showsAwaits && !stackReader.isAvailable;
  return lacksAwaits ? [...rows, NO_ASYNC_STACKS] : rows;
}

/** `spans` are oldest first. */
export function waiterRows(spans: Iterable<SpanRecord>, time: number, graph: WaitGraph): Row[] {
  const groups = groupsOf(spans, ({ stack, isEarlier, functionName }) =>
    isEarlier ? functionName : stack,
  );
  const total = groups.reduce((sum, group) => sum + group.length, 0);
  return shortened(groups, total, 'waiter', ([oldest, ...others]) => {
    const party = partyOf(oldest!, time, graph);
    if (party.unknown)
      return [
        {
          label: `${counted(others.length + 1, 'waiter')} came earlier:`,
          text: UNKNOWN + notesOn(party),
        },
      ];
    const who = `${counted(others.length + 1, 'waiter')} ${others.length === 0 ? 'is' : 'are'}`;
    const text = `${party.frames ? ', ' : ''}for ${duration(party.ms)}${notesOn(party)}`;
    return [{ label: `${who} ${party.frames ? 'at' : 'there'}`, frames: party.frames, text }];
  });
}

/** No row if the stack is unknown. */
export function stackRow(label: string, frames: Stack, text?: string): Row[] {
  return frames.length === 0 ? [] : [{ label, frames, text }];
}

function consumerRows({ items, waits }: PrimitiveRecord, time: number): Row[] {
  if (items === undefined || [...waits].some((wait) => wait.isIdle)) return [];
  if (items.lastRead === undefined) return [{ label: 'no consumer', text: 'has read from it' }];
  const [stack, readAt] = [items.lastRead.callSite.read(), items.lastRead.time];
  const [preposition, comma] = stack.length > 0 ? [' at', ', '] : ['', ''];
  return [
    {
      label: `a consumer last read${preposition}`,
      frames: stack,
      text: `${comma}${duration(time - readAt)} ago`,
    },
  ];
}

function gaveUpRows({ gaveUp }: PrimitiveRecord): Row[] {
  if (gaveUp === undefined) return [];
  const frames = gaveUp.lastCall.read();
  const where = frames.length === 0 ? '' : gaveUp.count === 1 ? ' at' : ', the last at';
  return [{ label: `${counted(gaveUp.count, 'caller')} gave up${where}`, frames }];
}

export function situation(primitive: PrimitiveRecord, time: number, graph: WaitGraph): Row[] {
  const { holds, waits, name, createdAt } = primitive;
  const facts = state(stateOf(primitive.facts()));
  return [
    ...holderRows([...holds], time, graph),
    ...waiterRows(waits, time, graph),
    ...gaveUpRows(primitive),
    ...consumerRows(primitive, time),
    ...(facts === '' ? [] : [{ label: 'state:', text: facts }]),
    ...(name === null || holds.size === 0 ? stackRow('created at', createdAt.slice(0, 1)) : []),
  ];
}
