import type { Subject } from '../../core/observer.js';
import { adopt } from '../tracking/adoption.js';
import { findSubjects, isInUse } from '../stacks/heap-search.js';
import type { PrimitiveRecord } from '../tracking/records.js';
import { currentTracker } from '../tracking/subscription.js';
import { Tracker } from '../tracking/tracker.js';
import type { Edge, PrimitiveSnapshot, Snapshot, Times } from '../types.js';
import { WaitGraph, type Dependency } from './graph.js';
import { reportOn, toJson } from './report.js';

const MOST_PRIMITIVES = 200;

function rounded({ count, totalMs, maxMs }: Times): Times {
  return {
    count,
    totalMs: Math.round(totalMs * 1000) / 1000,
    maxMs: Math.round(maxMs * 1000) / 1000,
  };
}

function parentOf({ madeIn, kind }: PrimitiveRecord): PrimitiveSnapshot['parent'] {
  const task =
    madeIn &&
    [madeIn, ...madeIn.ancestors()].find(
      ({ primitive, phase }) => primitive.kind === kind && phase === 'holding',
    );
  return task && { id: task.primitive.id, role: task.role! };
}

function keyOf({ blocker, wait }: Dependency): string {
  return `${blocker.primitive.id}>${wait.primitive.id}`;
}

export function isDebugging(): boolean {
  return currentTracker()?.subscribers.some(({ followsPromises }) => followsPromises) === true;
}

/** A tracker that nothing reports to, with the `subjects` that are in use. */
export function trackerOf(subjects: Subject[]): Tracker {
  const tracker = new Tracker();
  for (const subject of subjects.filter(isInUse)) adopt(tracker, subject, false);
  return tracker;
}

/** Whether somebody waits for it, and no clock will end that. */
export function isAwaitedInVain(primitive: PrimitiveRecord): boolean {
  for (const wait of primitive.waits) if (wait.counts) return !primitive.facts().excused;
  return false;
}

/**
 * Who holds and who awaits each primitive now, as plain JSON. While debugging is off, it searches the
 * heap, which pauses the thread, and knows no lines or ages.
 */
export function snapshot(): Snapshot {
  return snapshotOf(currentTracker() ?? trackerOf(findSubjects()));
}

export function snapshotOf(
  tracker: Tracker,
  records: Iterable<PrimitiveRecord> = tracker.records,
  isStuck = isAwaitedInVain,
): Snapshot {
  const all = [...records];
  for (const primitive of all) primitive.dropStandIns();
  const time = tracker.now();
  const graph = new WaitGraph(all, tracker.showsAwaits);
  const links = graph.cycles(time).flat();
  const inCycles = new Set(links.map(({ blocker }) => blocker.primitive));
  const urgencyOf = (primitive: PrimitiveRecord): number =>
    [
      primitive.holds.size > 0,
      primitive.waits.size > 0,
      isStuck(primitive),
      inCycles.has(primitive),
    ].lastIndexOf(true);
  const ranked = all
    .map((primitive) => ({ primitive, urgency: urgencyOf(primitive) }))
    .toSorted((a, b) => b.urgency - a.urgency);
  const listed = new Set(ranked.slice(0, MOST_PRIMITIVES).map(({ primitive }) => primitive));

  const cycleKeys = new Set(links.map(keyOf));
  const edges = new Map<string, Edge>();
  for (const dependency of graph.dependencies()) {
    const { blocker, wait } = dependency;
    if (!listed.has(blocker.primitive) || !listed.has(wait.primitive)) continue;
    const key = keyOf(dependency);
    const edge = edges.get(key);
    if (edge !== undefined) edge.count++;
    else
      edges.set(key, {
        from: blocker.primitive.id,
        to: wait.primitive.id,
        count: 1,
        heldAt: blocker.site,
        waitsAt: wait.site,
        inCycle: cycleKeys.has(key),
      });
  }
  return toJson({
    enabled: isDebugging(),
    primitives: [...listed].map((primitive) => ({
      id: primitive.id,
      parent: parentOf(primitive),
      ...reportOn(primitive, time, graph),
      waits: rounded(primitive.waitTimes),
      holds: rounded(primitive.holdTimes),
    })),
    morePrimitives: all.length - listed.size,
    edges: [...edges.values()],
  });
}
