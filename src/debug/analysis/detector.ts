/** Judges the tracker's state against one set of thresholds, and remembers what it has reported. */
import type { FailureRecord, PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import type { DebugEvent } from '../types.js';
import * as events from './events.js';
import { counts, WaitGraph, type Dependency } from './graph.js';

/** So that a thousand stalled keys do not flood the log. The rest follow in later rounds. */
const MOST_PER_ROUND = 20;

export class Detector {
  readonly #stallAfter: number;
  readonly #interval: number;
  readonly #isWanted: (primitive: PrimitiveRecord) => boolean;
  readonly #stalls = new Map<PrimitiveRecord, { since: number; reportedAt: number }>();
  readonly #slow = new WeakMap<SpanRecord, number>();
  /** Oldest first, until they are read or reported. */
  readonly #failures = new Set<FailureRecord>();
  #deadlocks = new Map<string, number>();

  constructor(
    stallAfter: number,
    interval: number,
    isWanted: (primitive: PrimitiveRecord) => boolean,
  ) {
    this.#stallAfter = stallAfter;
    this.#interval = interval;
    this.#isWanted = isWanted;
  }

  round(records: Set<PrimitiveRecord>, time: number): DebugEvent[] {
    const found = [...this.recoveries(time), ...this.unread(time - this.#stallAfter)];
    const suspects = [...records].filter(
      (primitive) => time - stuckSince(primitive) >= this.#stallAfter && !primitive.facts().excused,
    );
    const graph = suspects.length === 0 ? undefined : new WaitGraph(records);
    found.push(...this.#newDeadlocks(graph?.cycles(time - this.#stallAfter) ?? [], time));
    for (const primitive of suspects) {
      if (found.length >= MOST_PER_ROUND) break;
      if (
        !this.#isWanted(primitive) ||
        graph!.isExcused(primitive) ||
        !this.#isDue(this.#stalls.get(primitive)?.reportedAt, time)
      )
        continue;
      const since = this.#stalls.get(primitive)?.since ?? stuckSince(primitive);
      this.#stalls.set(primitive, { since, reportedAt: time });
      primitive.isStalled = true;
      found.push(events.stall(primitive, time, since));
    }
    for (const primitive of records) {
      const spans = found.length < MOST_PER_ROUND ? this.#newlySlow(primitive, time) : [];
      if (spans.length > 0) found.push(events.slow(spans, time));
    }
    return found;
  }

  recoveries(time: number): DebugEvent[] {
    const found: DebugEvent[] = [];
    for (const [primitive, { since }] of this.#stalls) {
      const hasMoved = primitive.movedAt > since;
      if (!hasMoved && stuckSince(primitive) !== Infinity) continue;
      this.#stalls.delete(primitive);
      primitive.isStalled = false;
      found.push(events.recovered(primitive, time - since, hasMoved));
    }
    return found;
  }

  noteFailure(failure: FailureRecord): void {
    if (failure.state === 'read') this.#failures.delete(failure);
    else if (failure.state === 'kept' && this.#isWanted(failure.primitive))
      this.#failures.add(failure);
  }

  /** One event for each primitive with failures that are abandoned, or unread since `before`. */
  unread(before: number): DebugEvent[] {
    const due = new Map<PrimitiveRecord, FailureRecord[]>();
    for (const failure of this.#failures) {
      if (failure.state === 'kept' && failure.since > before) continue;
      this.#failures.delete(failure);
      if (!due.has(failure.primitive)) due.set(failure.primitive, []);
      due.get(failure.primitive)!.push(failure);
    }
    return [...due.values()].map(events.unread);
  }

  /** With `isDrained`, the event loop has run dry, so a cycle is certain however young it is. */
  lastRound(records: Set<PrimitiveRecord>, time: number, isDrained: boolean): DebugEvent[] {
    const cycles = new WaitGraph(records).cycles(
      isDrained ? time : time - this.#stallAfter,
      isDrained,
    );
    const isUnfinished = (primitive: PrimitiveRecord): boolean =>
      primitive.waits.size > 0 || (isDrained && primitive.isTimed && primitive.holds.size > 0);
    const left = [...records].filter(
      (primitive) => isUnfinished(primitive) && this.#isWanted(primitive),
    );
    return [
      ...this.recoveries(time),
      ...this.unread(time),
      ...this.#newDeadlocks(cycles, time),
      ...left.slice(0, MOST_PER_ROUND).map((primitive) => events.abandoned(primitive, time)),
    ];
  }

  #isDue(reportedAt: number | undefined, time: number): boolean {
    return reportedAt === undefined || time - reportedAt >= this.#interval;
  }

  #newDeadlocks(cycles: Dependency[][], time: number): DebugEvent[] {
    const known = this.#deadlocks;
    const found: DebugEvent[] = [];
    this.#deadlocks = new Map();
    for (const cycle of cycles) {
      const members = cycle.map(({ blocker }) => blocker.primitive);
      const key = members
        .map(({ id }) => id)
        .toSorted((a, b) => a - b)
        .join();
      const isNew =
        found.length < MOST_PER_ROUND &&
        members.some(this.#isWanted) &&
        this.#isDue(known.get(key), time);
      if (isNew) found.push(events.deadlock(cycle));
      if (isNew || known.has(key)) this.#deadlocks.set(key, isNew ? time : known.get(key)!);
    }
    return found;
  }

  #newlySlow(primitive: PrimitiveRecord, time: number): SpanRecord[] {
    const spans: SpanRecord[] = [];
    for (
      let span = primitive.holds.peek();
      span && time - span.since >= this.#stallAfter;
      span = span.next
    ) {
      if (
        !(primitive.isTimed || span.isBlocking) ||
        !this.#isDue(this.#slow.get(span), time) ||
        !this.#isWanted(primitive)
      )
        continue;
      this.#slow.set(span, time);
      spans.push(span);
    }
    return spans;
  }
}

/** Since when somebody has waited with no progress. `Infinity` if nobody waits. */
function stuckSince(primitive: PrimitiveRecord): number {
  let wait = primitive.waits.peek();
  while (wait !== undefined && !counts(wait)) wait = wait.next;
  return wait === undefined ? Infinity : Math.max(wait.since, primitive.movedAt);
}
