import { now } from '../../core/clock.js';
import type { PrimitiveRecord } from '../tracking/records.js';
import { currentTracker } from '../tracking/subscription.js';
import type { Edge, Snapshot, Times } from '../types.js';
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

function keyOf({ blocker, wait }: Dependency): string {
  return `${blocker.primitive.id}>${wait.primitive.id}`;
}

/** Who holds and who awaits each primitive now, as plain JSON. It needs debugging to be on. */
export function snapshot(): Snapshot {
  const all = [...(currentTracker()?.records ?? [])];
  const time = now();
  const graph = new WaitGraph(all);
  const links = graph.cycles(time).flat();
  const inCycles = new Set(links.map(({ blocker }) => blocker.primitive));
  const urgency = (primitive: PrimitiveRecord): number =>
    inCycles.has(primitive) ? 3 : primitive.waits.size > 0 ? 2 : Math.sign(primitive.holds.size);
  const listed = new Set(all.toSorted((a, b) => urgency(b) - urgency(a)).slice(0, MOST_PRIMITIVES));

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
    enabled: currentTracker() !== undefined,
    primitives: [...listed].map((primitive) => ({
      id: primitive.id,
      ...reportOn(primitive, time, graph),
      waits: rounded(primitive.waitTimes),
      holds: rounded(primitive.holdTimes),
    })),
    morePrimitives: all.length - listed.size,
    edges: [...edges.values()],
  });
}
