/** Judges the tracker's state against one set of thresholds, and remembers what it has reported. */
import type { Dossier } from '../tracking/records.js';
import * as events from './events.js';
import { counts, WaitGraph, type Dependency } from './graph.js';
import type { TrackedSpan } from '../tracking/span.js';
import type { DebugEvent } from '../types.js';

/** So that a thousand stalled keys do not flood the log. The rest follow in later rounds. */
const MOST_PER_ROUND = 20;

export class Inspector {
  readonly #stallAfter: number;
  readonly #interval: number;
  readonly #isWanted: (dossier: Dossier) => boolean;
  readonly #stalls = new Map<Dossier, { since: number; reportedAt: number }>();
  readonly #slow = new WeakMap<TrackedSpan, number>();
  #deadlocks = new Map<string, number>();

  constructor(stallAfter: number, interval: number, isWanted: (dossier: Dossier) => boolean) {
    this.#stallAfter = stallAfter;
    this.#interval = interval;
    this.#isWanted = isWanted;
  }

  round(dossiers: Set<Dossier>, time: number): DebugEvent[] {
    const found = this.recoveries(time);
    const suspects = [...dossiers].filter(
      (dossier) => time - stuckSince(dossier) >= this.#stallAfter && !dossier.facts().excused,
    );
    const graph = suspects.length === 0 ? undefined : new WaitGraph(dossiers);
    found.push(...this.#newDeadlocks(graph?.cycles(time - this.#stallAfter) ?? [], time));
    for (const dossier of suspects) {
      if (found.length >= MOST_PER_ROUND) break;
      if (
        !this.#isWanted(dossier) ||
        graph!.isExcused(dossier) ||
        !this.#isDue(this.#stalls.get(dossier)?.reportedAt, time)
      )
        continue;
      const since = this.#stalls.get(dossier)?.since ?? stuckSince(dossier);
      this.#stalls.set(dossier, { since, reportedAt: time });
      dossier.isStalled = true;
      found.push(events.stall(dossier, time, since));
    }
    for (const dossier of dossiers) {
      const spans = found.length < MOST_PER_ROUND ? this.#newlySlow(dossier, time) : [];
      if (spans.length > 0) found.push(events.slow(spans, time));
    }
    return found;
  }

  recoveries(time: number): DebugEvent[] {
    const found: DebugEvent[] = [];
    for (const [dossier, { since }] of this.#stalls) {
      const hasMoved = dossier.movedAt > since;
      if (!hasMoved && stuckSince(dossier) !== Infinity) continue;
      this.#stalls.delete(dossier);
      dossier.isStalled = false;
      found.push(events.recovered(dossier, time - since, hasMoved));
    }
    return found;
  }

  /** With `isDrained`, the event loop has run dry, so a cycle is certain however young it is. */
  lastRound(dossiers: Set<Dossier>, time: number, isDrained: boolean): DebugEvent[] {
    const cycles = new WaitGraph(dossiers).cycles(
      isDrained ? time : time - this.#stallAfter,
      isDrained,
    );
    const isUnfinished = (dossier: Dossier): boolean =>
      dossier.waits.size > 0 || (isDrained && dossier.isTimed && dossier.holds.size > 0);
    const left = [...dossiers].filter(
      (dossier) => isUnfinished(dossier) && this.#isWanted(dossier),
    );
    return [
      ...this.recoveries(time),
      ...this.#newDeadlocks(cycles, time),
      ...left.slice(0, MOST_PER_ROUND).map((dossier) => events.abandoned(dossier, time)),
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
      const members = cycle.map(({ blocker }) => blocker.dossier);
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

  #newlySlow(dossier: Dossier, time: number): TrackedSpan[] {
    const spans: TrackedSpan[] = [];
    for (
      let span = dossier.holds.peek();
      span && time - span.since >= this.#stallAfter;
      span = span.next
    ) {
      if (
        !(dossier.isTimed || span.isBlocking) ||
        !this.#isDue(this.#slow.get(span), time) ||
        !this.#isWanted(dossier)
      )
        continue;
      this.#slow.set(span, time);
      spans.push(span);
    }
    return spans;
  }
}

/** Since when somebody has waited with no progress. `Infinity` if nobody waits. */
function stuckSince(dossier: Dossier): number {
  let wait = dossier.waits.peek();
  while (wait !== undefined && !counts(wait)) wait = wait.next;
  return wait === undefined ? Infinity : Math.max(wait.since, dossier.movedAt);
}
