/** The wait-for graph at one moment: which holders wait for which primitives. */
import type { PrimitiveRecord, SpanRecord } from '../tracking/records.js';

export interface Dependency {
  /** A holder, or a queued job that waits for its queue's limits. */
  readonly blocker: SpanRecord;
  /** The first of the blocker's waits on that primitive. */
  readonly wait: SpanRecord;
}

/** Whether a wait can be a stall. Nobody misses a call that a limited function starts and does not await. */
export function counts(wait: SpanRecord): boolean {
  if (wait.isIdle) return false;
  return (
    wait.isAwaited ||
    !wait.ancestors().some((outer) => outer.primitive === wait.primitive && !outer.coversAwaiter)
  );
}

export class WaitGraph {
  /** For each span that has started waits, the oldest on each primitive. */
  readonly #waitsOf = new Map<SpanRecord, Map<PrimitiveRecord, SpanRecord>>();
  /** For each queue, the job that waits for its limits. */
  readonly #admitting = new Map<PrimitiveRecord, SpanRecord>();
  readonly #awaited: PrimitiveRecord[];
  #excused: Set<PrimitiveRecord> | undefined;

  constructor(records: Iterable<PrimitiveRecord>) {
    this.#awaited = [...records].filter((primitive) => primitive.waits.size > 0);
    for (const primitive of this.#awaited) {
      let previous: SpanRecord | undefined;
      for (let wait = primitive.waits.peek(); wait !== undefined; wait = wait.next) {
        if (wait.parent === undefined || wait.parent === previous || !wait.isAwaited || wait.isIdle)
          continue;
        previous = wait.parent;
        for (const outer of wait.ancestors()) this.#link(outer, wait);
      }
    }
  }

  *dependencies(): Generator<Dependency> {
    for (const [blocker, waits] of this.#waitsOf)
      for (const wait of waits.values()) yield { blocker, wait };
  }

  /** Whether the clock explains the waits: its own, or that of what its holders wait for. */
  isExcused(primitive: PrimitiveRecord): boolean {
    return (this.#excused ??= this.#findExcused()).has(primitive);
  }

  /**
   * The cycles in which, since `quietSince`, every holder has waited only on primitives that are
   * stuck too. It starts from all suspects, and clears each that has a holder who can still move.
   * With `isDrained`, the event loop has run dry, so no pending I/O will end.
   */
  cycles(quietSince: number, isDrained = false): Dependency[][] {
    const stuck = new Set(
      this.#awaited.filter(
        (primitive) =>
          primitive.movedAt <= quietSince &&
          !primitive.facts().shared &&
          !this.isExcused(primitive),
      ),
    );
    const isStuck = (blocker: SpanRecord): boolean => {
      const waits = this.#waits(blocker);
      return (
        blocker.activeAt <= quietSince &&
        (isDrained || blocker.pendingIo === 0) &&
        waits.length > 0 &&
        waits.every((wait) => stuck.has(wait.primitive) && wait.since <= quietSince)
      );
    };
    for (let before = Infinity; stuck.size < before;) {
      before = stuck.size;
      for (const primitive of stuck) {
        const blockers = [...primitive.holds, ...this.#admissions(primitive)];
        if (blockers.length === 0 || !blockers.every(isStuck)) stuck.delete(primitive);
      }
    }
    return this.#trace(stuck);
  }

  #link(outer: SpanRecord, wait: SpanRecord): void {
    let waits = this.#waitsOf.get(outer);
    if (waits === undefined) this.#waitsOf.set(outer, (waits = new Map()));
    if (!waits.has(wait.primitive)) waits.set(wait.primitive, wait);
    if (outer.phase === 'waiting') this.#admitting.set(outer.primitive, outer);
  }

  #admissions(primitive: PrimitiveRecord): SpanRecord[] {
    const job = this.#admitting.get(primitive);
    return job === undefined ? [] : [job];
  }

  #waits(blocker: SpanRecord): SpanRecord[] {
    return [...(this.#waitsOf.get(blocker)?.values() ?? [])];
  }

  #findExcused(): Set<PrimitiveRecord> {
    const excused = new Set(this.#awaited.filter((primitive) => primitive.facts().excused));
    const awaitsExcused = (blocker: SpanRecord): boolean =>
      this.#waits(blocker).some((wait) => excused.has(wait.primitive));
    for (let before = 0; excused.size > before;) {
      before = excused.size;
      for (const primitive of this.#awaited) {
        const holdersAre = primitive.holds.size > 0 && [...primitive.holds].every(awaitsExcused);
        if (holdersAre || this.#admissions(primitive).some(awaitsExcused)) excused.add(primitive);
      }
    }
    return excused;
  }

  /** Every stuck primitive leads to another, so following any path ends in a cycle. */
  #trace(stuck: Set<PrimitiveRecord>): Dependency[][] {
    const cycles: Dependency[][] = [];
    const visited = new Set<PrimitiveRecord>();
    for (let primitive of stuck) {
      const path: Dependency[] = [];
      while (!visited.has(primitive)) {
        visited.add(primitive);
        const blocker = this.#admitting.get(primitive) ?? primitive.holds.peek()!;
        const waits = this.#waits(blocker);
        const wait = waits.find((own) => own.ancestors()[0] === blocker) ?? waits[0]!;
        path.push({ blocker, wait });
        primitive = wait.primitive;
      }
      const start = path.findIndex(({ blocker }) => blocker.primitive === primitive);
      if (start >= 0) cycles.push(path.slice(start));
    }
    return cycles;
  }
}
