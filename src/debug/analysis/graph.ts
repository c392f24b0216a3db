/** The wait-for graph at one moment: which holders wait for which primitives. */
import type { Dossier } from '../tracking/records.js';
import type { TrackedSpan } from '../tracking/span.js';

export interface Dependency {
  /** A holder, or a queued job that waits for its queue's limits. */
  readonly blocker: TrackedSpan;
  /** The first of the blocker's waits on that primitive. */
  readonly wait: TrackedSpan;
}

/** Whether a wait can be a stall. Nobody misses a call that a limited function starts and does not await. */
export function counts(wait: TrackedSpan): boolean {
  if (wait.isIdle) return false;
  return (
    wait.isAwaited ||
    !wait.ancestors().some((outer) => outer.dossier === wait.dossier && !outer.isLent)
  );
}

export class WaitGraph {
  /** For each span that has started waits, the oldest on each primitive. */
  readonly #waitsOf = new Map<TrackedSpan, Map<Dossier, TrackedSpan>>();
  /** For each queue, the job that waits for its limits. */
  readonly #admitting = new Map<Dossier, TrackedSpan>();
  readonly #awaited: Dossier[];
  #excused: Set<Dossier> | undefined;

  constructor(dossiers: Iterable<Dossier>) {
    this.#awaited = [...dossiers].filter((dossier) => dossier.waits.size > 0);
    for (const dossier of this.#awaited) {
      let previous: TrackedSpan | undefined;
      for (let wait = dossier.waits.peek(); wait !== undefined; wait = wait.next) {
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
  isExcused(dossier: Dossier): boolean {
    return (this.#excused ??= this.#findExcused()).has(dossier);
  }

  /**
   * The cycles in which, since `quietSince`, every holder has waited only on primitives that are
   * stuck too. It starts from all suspects, and clears each that has a holder who can still move.
   * With `isDrained`, the event loop has run dry, so no errand will come back.
   */
  cycles(quietSince: number, isDrained = false): Dependency[][] {
    const stuck = new Set(
      this.#awaited.filter(
        (dossier) =>
          dossier.movedAt <= quietSince && !dossier.facts().shared && !this.isExcused(dossier),
      ),
    );
    const isStuck = (blocker: TrackedSpan): boolean => {
      const waits = this.#waits(blocker);
      return (
        blocker.activeAt <= quietSince &&
        (isDrained || blocker.errands === 0) &&
        waits.length > 0 &&
        waits.every((wait) => stuck.has(wait.dossier) && wait.since <= quietSince)
      );
    };
    for (let before = Infinity; stuck.size < before;) {
      before = stuck.size;
      for (const dossier of stuck) {
        const blockers = [...dossier.holds, ...this.#admissions(dossier)];
        if (blockers.length === 0 || !blockers.every(isStuck)) stuck.delete(dossier);
      }
    }
    return this.#trace(stuck);
  }

  #link(outer: TrackedSpan, wait: TrackedSpan): void {
    let waits = this.#waitsOf.get(outer);
    if (waits === undefined) this.#waitsOf.set(outer, (waits = new Map()));
    if (!waits.has(wait.dossier)) waits.set(wait.dossier, wait);
    if (outer.phase === 'waiting') this.#admitting.set(outer.dossier, outer);
  }

  #admissions(dossier: Dossier): TrackedSpan[] {
    const job = this.#admitting.get(dossier);
    return job === undefined ? [] : [job];
  }

  #waits(blocker: TrackedSpan): TrackedSpan[] {
    return [...(this.#waitsOf.get(blocker)?.values() ?? [])];
  }

  #findExcused(): Set<Dossier> {
    const excused = new Set(this.#awaited.filter((dossier) => dossier.facts().excused));
    const awaitsExcused = (blocker: TrackedSpan): boolean =>
      this.#waits(blocker).some((wait) => excused.has(wait.dossier));
    for (let before = 0; excused.size > before;) {
      before = excused.size;
      for (const dossier of this.#awaited) {
        const holdersAre = dossier.holds.size > 0 && [...dossier.holds].every(awaitsExcused);
        if (holdersAre || this.#admissions(dossier).some(awaitsExcused)) excused.add(dossier);
      }
    }
    return excused;
  }

  /** Every stuck primitive leads to another, so following any path ends in a cycle. */
  #trace(stuck: Set<Dossier>): Dependency[][] {
    const cycles: Dependency[][] = [];
    const visited = new Set<Dossier>();
    for (let dossier of stuck) {
      const path: Dependency[] = [];
      while (!visited.has(dossier)) {
        visited.add(dossier);
        const blocker = this.#admitting.get(dossier) ?? dossier.holds.peek()!;
        const waits = this.#waits(blocker);
        const wait = waits.find((own) => own.ancestors()[0] === blocker) ?? waits[0]!;
        path.push({ blocker, wait });
        dossier = wait.dossier;
      }
      const start = path.findIndex(({ blocker }) => blocker.dossier === dossier);
      if (start >= 0) cycles.push(path.slice(start));
    }
    return cycles;
  }
}
