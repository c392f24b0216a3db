/** The events, each with a message that says where to look. */
import { textOf } from '../../core/errors.js';
import { plain } from '../../core/text.js';
import { at, duration, party, state, title } from '../format.js';
import type { FailureRecord, PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import type { DebugEvent, Party, PrimitiveReport } from '../types.js';
import type { Dependency } from './graph.js';
import { list, reportOn, toJson } from './report.js';

/** The oldest party at each of the first few places. */
function sample(parties: Party[]): string {
  const isNew = (one: Party, index: number): boolean =>
    parties.findIndex((other) => other.site === one.site && other.awaits === one.awaits) === index;
  return parties.filter(isNew).slice(0, 3).map(party).join('; ');
}

function situation(report: PrimitiveReport): string {
  const { holding, holders, waiting, waiters } = report;
  const facts = state(report.state);
  return [
    holding > 0 && `${holding} holding: ${sample(holders)}.`,
    waiting > 0 && `${waiting} waiting: ${sample(waiters)}.`,
    facts && `State: ${facts}.`,
    (report.name === null || holding === 0) &&
      report.createdAt &&
      `Created${at(report.createdAt)}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

export function stall(primitive: PrimitiveRecord, time: number, since: number): DebugEvent {
  const report = reportOn(primitive, time);
  return {
    event: 'stall',
    ...report,
    message: `${title(primitive)} has not moved for ${duration(time - since)}. ${situation(report)}`,
  };
}

export function abandoned(primitive: PrimitiveRecord, time: number): DebugEvent {
  const report = reportOn(primitive, time);
  return {
    event: 'abandoned',
    ...report,
    message: `The process is exiting while ${title(primitive)} is unfinished. ${situation(report)}`,
  };
}

export function recovered(
  primitive: PrimitiveRecord,
  stalledMs: number,
  hasMoved: boolean,
): DebugEvent {
  const { kind, name } = primitive;
  const message = `${title(primitive)} ${hasMoved ? 'moves again' : 'is no longer stalled'} after ${duration(stalledMs)}.`;
  return { event: 'recovered', kind, name, stalledMs: Math.round(stalledMs), message };
}

export function deadlock(links: Dependency[]): DebugEvent {
  const steps = links.map(
    ({ blocker, wait }) =>
      `${title(blocker.primitive)}${blocker.site ? `, taken${at(blocker.site)},` : ''} waits for ${title(wait.primitive)}${at(wait.site)}`,
  );
  const fix =
    links.length === 1
      ? 'It needs what it already holds: move the inner call outside.'
      : 'Take them in one order everywhere.';
  // A permit from `acquire` can be released by anyone who has it, such as a timer.
  const verdict = links.some(({ blocker }) => blocker.coversAwaiter)
    ? 'Deadlock, unless other code releases a permit'
    : 'Deadlock';
  const cycle = links.map(({ blocker, wait }) => ({
    kind: blocker.primitive.kind,
    name: blocker.primitive.name,
    heldAt: blocker.site,
    waitsAt: wait.site,
  }));
  const { kind, name } = cycle[0]!;
  return toJson({
    event: 'deadlock',
    kind,
    name,
    cycle,
    message: `${verdict}: the holder of ${steps.join('; the holder of ')}. ${fix}`,
  });
}

/** `spans` belong to one primitive, oldest first. */
export function slow(spans: SpanRecord[], time: number): DebugEvent {
  const { primitive, isBlocking } = spans[0]!;
  const holders = list(spans, time);
  const { site, ms } = holders[0]!;
  const others = spans.length > 1 ? `, as have ${spans.length - 1} more` : '';
  const message = isBlocking
    ? `A sync call of ${title(primitive)} has blocked this thread ${party(holders[0]!)}${others}. If it calls a server on this same thread, it cannot finish.`
    : `A call in ${title(primitive)} has run ${party(holders[0]!)}${others}.`;
  return toJson({
    event: 'slow',
    kind: primitive.kind,
    name: primitive.name,
    site,
    ms,
    count: spans.length,
    holders,
    message,
  });
}

export function leak({ primitive, site }: SpanRecord): DebugEvent {
  const message = `A permit of ${title(primitive)}, taken${at(site)}, was collected without being released. Release it with \`using\` or in a \`finally\`.`;
  return toJson({ event: 'leak', kind: primitive.kind, name: primitive.name, site, message });
}

/** `failures` belong to one primitive, oldest first. */
export function unread(failures: FailureRecord[]): DebugEvent {
  const { primitive, error: thrown } = failures[0]!;
  const { kind, name } = primitive;
  const count = failures.length;
  const error = textOf(thrown).slice(0, 200);
  const what = count === 1 ? 'A task' : `${count} tasks`;
  const message = `${what} of ${title(primitive)} failed, and nobody has read the error: ${plain(error)}. Await get(key), or loop over the map.`;
  return { event: 'unread', kind, name, count, error, message };
}
