/** The events, each with a story that says where to look. */
import { textOf } from '../../core/errors.js';
import { plain, quote } from '../../core/text.js';
import { duration, notesOn, title } from '../format.js';
import { withoutSecrets } from '../secrets.js';
import type { Stack } from '../stacks/frames.js';
import { hasEnded, startOf, threadId } from '../stacks/threads.js';
import { onOneLine, type Row, type Story } from '../story.js';
import type { FailureRecord, PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import type { DebugEvent, PrimitiveName } from '../types.js';
import type { Dependency, WaitGraph } from './graph.js';
import { contextOf, list, nameOf, reportOn, toFrames, toJson } from './report.js';
import { holderRows, situation, stackRow } from './rows.js';

export interface Finding {
  readonly event: DebugEvent;
  readonly story: Story;
}

/** When something was found, and the graph of that moment. */
export interface Moment {
  readonly time: number;
  readonly graph: WaitGraph;
}

type Fields<Event = DebugEvent> = Event extends unknown
  ? Omit<Event, 'message' | 'threadId'>
  : never;

const MOST_HELD_UP = 5;

export function finding(fields: Fields, story: Story): Finding {
  return { event: toJson({ ...fields, threadId: threadId(), message: onOneLine(story) }), story };
}

export function load(primitive: PrimitiveRecord): string {
  const { shared, holding } = primitive.facts();
  const { holds, waits, gaveUp } = primitive;
  return `(${shared ? holding : holds.size} holding, ${waits.size} waiting${gaveUp ? `, ${gaveUp.count} gave up` : ''})`;
}

/** The primitives that are stuck only because their holders wait for the one reported. */
function heldUp(primitives: PrimitiveRecord[]): {
  holdsUp: PrimitiveName[] | undefined;
  rows: Row[];
} {
  const shown = primitives.slice(0, MOST_HELD_UP);
  const rest = primitives.length > shown.length ? [`${primitives.length - shown.length} more`] : [];
  const text = [...shown.map((one) => `${title(one)} ${load(one)}`), ...rest].join(', ');
  return shown.length === 0
    ? { holdsUp: undefined, rows: [] }
    : { holdsUp: shown.map(nameOf), rows: [{ label: 'it holds up', text }] };
}

export function stall(
  primitive: PrimitiveRecord,
  since: number,
  behind: PrimitiveRecord[],
  { time, graph }: Moment,
): Finding {
  const dead = (primitive.facts().heldByThreads ?? []).filter(hasEnded);
  const { holdsUp, rows } = heldUp(behind);
  const deaths = dead.flatMap((id) => [
    { label: `thread ${id} is dead`, text: 'and still holds it' },
    ...stackRow('started at', startOf(id)).map((row) => ({ ...row, isDetail: true })),
  ]);
  return finding(
    {
      event: 'stall',
      ...reportOn(primitive, time, graph),
      gaveUp: primitive.gaveUp?.count ?? 0,
      holdsUp,
      deadThreads: dead.length > 0 ? dead : undefined,
    },
    {
      headline: `${title(primitive)} has not moved for ${duration(time - since)} ${load(primitive)}`,
      rows: [...deaths, ...situation(primitive, time, graph), ...rows],
      advice: dead.length > 0 ? `Call reclaim(${dead[0]}) when that worker exits.` : undefined,
    },
  );
}

export function busy(primitive: PrimitiveRecord, since: number, { time, graph }: Moment): Finding {
  const headline = `${title(primitive)} has not moved for ${duration(time - since)}, but its holders are at work ${load(primitive)}`;
  return finding(
    { event: 'busy', ...reportOn(primitive, time, graph), gaveUp: primitive.gaveUp?.count ?? 0 },
    { headline, rows: situation(primitive, time, graph) },
  );
}

export function abandoned(primitive: PrimitiveRecord, { time, graph }: Moment): Finding {
  const headline = `The process is exiting while ${title(primitive)} is unfinished ${load(primitive)}`;
  return finding(
    { event: 'abandoned', ...reportOn(primitive, time, graph) },
    { headline, rows: situation(primitive, time, graph) },
  );
}

export function recovered(
  primitive: PrimitiveRecord,
  stalledMs: number,
  hasMoved: boolean,
): Finding {
  const headline = `${title(primitive)} ${hasMoved ? 'moves again' : 'is no longer stalled'} after ${duration(stalledMs)}`;
  return finding(
    { event: 'recovered', ...nameOf(primitive), stalledMs: Math.round(stalledMs) },
    { headline },
  );
}

function wayOut(links: Dependency[]): string {
  if (links.every(({ wait }) => wait.joins !== undefined))
    return 'No job may await a result that depends on its own.';
  if (links.some(({ wait }) => wait.awaitsAll))
    return 'A job cannot wait for the queue that runs it.';
  if (links.length === 1 && links[0]!.blocker.access === 'reader')
    return links[0]!.wait.access === 'writer'
      ? 'A reader cannot become the writer. Release the read lock first.'
      : 'A second read waits behind a writer, which waits for the first. Read only once.';
  if (links.length === 1)
    return 'It needs what it already holds: release it first, or move the inner call outside.';
  const isThroughJob = links.some(({ blocker }) => blocker.primitive.isTimed);
  return isThroughJob
    ? 'Do not await a job while you hold what the job needs.'
    : 'Take them in one order everywhere.';
}

export function deadlock(links: Dependency[], behind: PrimitiveRecord[]): Finding {
  const steps = links.flatMap(({ blocker, wait }): Row[] => [
    {
      label: 'a holder of',
      text: `${title(blocker.primitive)} waits for ${wait.joins ? 'a shared job of ' : ''}${title(wait.primitive)}${notesOn({ context: contextOf(blocker) })}`,
    },
    ...[...stackRow('at', wait.stack), ...stackRow('and began at', blocker.stack)].map((row) => ({
      ...row,
      isDetail: true,
    })),
  ]);
  // A permit from `acquire` can be released by anyone who has it, such as a timer.
  const doubt = links.some(({ blocker }) => blocker.coversAwaiter)
    ? ', unless other code releases a permit'
    : '';
  const members = [...new Set(links.map(({ blocker }) => title(blocker.primitive)))];
  const cycle = links.map(({ blocker, wait }) => ({
    ...nameOf(blocker.primitive),
    heldAt: blocker.site,
    waitsAt: wait.site,
    context: contextOf(blocker),
  }));
  const { holdsUp, rows } = heldUp(behind);
  return finding(
    { event: 'deadlock', ...nameOf(links[0]!.blocker.primitive), cycle, holdsUp },
    {
      headline: `Deadlock in ${members.join(' and ')}${doubt}`,
      rows: [...steps, ...rows],
      advice: wayOut(links),
    },
  );
}

function slowCalls(
  spans: SpanRecord[],
  what: string,
  { time, graph }: Moment,
  advice?: string,
): Finding {
  const holders = list(spans, time, graph);
  const { site, ms } = holders[0]!;
  return finding(
    { event: 'slow', ...nameOf(spans[0]!.primitive), site, ms, count: spans.length, holders },
    {
      headline: `${what}${spans.length > 1 ? `, as have ${spans.length - 1} more` : ''}`,
      rows: holderRows(spans, time, graph, 'call'),
      advice,
    },
  );
}

/** `spans` are jobs or sync calls of one primitive, oldest first. */
export function slow(spans: SpanRecord[], moment: Moment): Finding {
  const { primitive, isBlocking, since } = spans[0]!;
  const [name, long] = [title(primitive), duration(Math.round(moment.time - since))];
  if (!isBlocking) return slowCalls(spans, `A call in ${name} has run for ${long}`, moment);
  const advice = 'If it calls a server on this same thread, it cannot finish.';
  return slowCalls(
    spans,
    `A sync call of ${name} has blocked this thread for ${long}`,
    moment,
    advice,
  );
}

/** `calls` are suspended on one line, oldest first. */
export function silent(calls: SpanRecord[], moment: Moment): Finding {
  const { primitive, activeAt } = calls[0]!;
  const what = `A call in ${title(primitive)} has been silent for ${duration(moment.time - activeAt)}`;
  return slowCalls(calls, what, moment);
}

export const EVENT_LOOP: PrimitiveName = { kind: 'event loop', name: null };

export function blocked(ms: number, stack: Stack, holder: SpanRecord | undefined): Finding {
  const context = holder && contextOf(holder);
  return finding(
    {
      event: 'blocked',
      ...(holder ? nameOf(holder.primitive) : EVENT_LOOP),
      ms,
      site: stack[0]?.site,
      frames: toFrames(stack),
      context,
    },
    {
      headline: `The event loop has been blocked for ${duration(ms)}`,
      rows: [
        ...stackRow('it is running', stack),
        ...(holder
          ? [
              {
                label: 'inside',
                text: title(holder.primitive) + notesOn({ context }),
                isDetail: true,
              },
            ]
          : []),
      ],
      advice: stack.length === 0 ? 'It is inside a native call, such as execSync.' : undefined,
    },
  );
}

export function misuse(
  primitive: PrimitiveName,
  option: string,
  meant: string | undefined,
  stack: Stack,
): Finding {
  return finding(
    { event: 'misuse', ...primitive, option, site: stack[0]?.site },
    {
      headline: `The option ${quote(option)} has no effect in this call of ${title(primitive)}`,
      rows: stackRow('it is passed at', stack),
      advice: meant && `Did you mean ${quote(meant)}?`,
    },
  );
}

export function leak(span: SpanRecord): Finding {
  const { primitive, site, stack } = span;
  const context = contextOf(span);
  return finding(
    { event: 'leak', ...nameOf(primitive), site, context },
    {
      headline: `A permit of ${title(primitive)} was collected without being released${notesOn({ context })}`,
      rows: stackRow('it was taken at', stack),
      advice: 'Release it with `using` or in a `finally`.',
    },
  );
}

/** `failures` belong to one primitive, oldest first. */
export function unread(failures: FailureRecord[]): Finding {
  const { primitive, error: thrown } = failures[0]!;
  const count = failures.length;
  const error = withoutSecrets(textOf(thrown)).slice(0, 200);
  const what = count === 1 ? 'A task' : `${count} tasks`;
  return finding(
    { event: 'unread', ...nameOf(primitive), count, error },
    {
      headline: `${what} of ${title(primitive)} failed, and nobody has read the error: ${plain(error)}`,
      advice: 'Await get(key), or loop over the map.',
    },
  );
}

export function asDuplicate(found: Finding, isDuplicate: boolean): Finding {
  return isDuplicate ? { ...found, event: { ...found.event, duplicate: true } } : found;
}
