/** What `waitwise inspect` prints with `--json`. Its fields stay, and more may come. */
import { toFrames } from '../../debug/analysis/report.js';
import type { PartyGroup, Reading } from '../../debug/hangs/reading/types.js';
import { estimateCalls, type Calls } from '../../debug/hangs/telling/estimate.js';
import { insideHolder, usersFrames } from '../../debug/hangs/telling/roles.js';
import type { SourceMaps } from '../../debug/hangs/telling/source-maps.js';
import { linesOf, summarize } from '../../debug/hangs/telling/summary.js';
import type { AsyncStacks } from '../../debug/hangs/types.js';
import type { PrimitivesReport } from '../../debug/inspection/report.js';
import type { Frame, Party } from '../../debug/types.js';
import type { AgentReport } from '../agent/types.js';
import type { NodeChild } from '../process/find.js';

export interface ThreadReport
  extends PrimitivesReport, AsyncStacks, Pick<AgentReport, 'threadId' | 'resources' | 'servers'> {
  /** Whether the thread has loaded waitwise. */
  hasWaitwise: boolean;
  /** Set if the event loop did not turn meanwhile. */
  blocked?: { frames: Frame[]; isSyncCall: boolean } | undefined;
}

/** Its own fields are those of the main thread. */
export interface ProcessReport extends ThreadReport {
  pid: number;
  workers: ThreadReport[];
  children: NodeChild[];
}

const NO_PRIMITIVES: PrimitivesReport = {
  enabled: false,
  primitives: [],
  morePrimitives: 0,
  edges: [],
  stuck: [],
};
/** For one holder. */
const MOST_PLACES = 3;

function linesFor(group: PartyGroup, calls: Calls[]): Partial<Party> {
  const frames = toFrames(usersFrames(group.callers));
  const places = calls
    .map((one) => usersFrames(insideHolder(group, one.frames)))
    .filter(({ length }) => length > 0);
  const suspendedAt = [
    ...new Map(places.map(toFrames).map((one) => [JSON.stringify(one), one])).values(),
  ];
  return {
    ...(frames.length > 0 && { site: frames[0]!.site, frames }),
    ...(suspendedAt.length > 0 && { suspendedAt: suspendedAt.slice(0, MOST_PLACES) }),
  };
}

/** Adds lines to the holders and waiters that came before debugging was on. */
function addLines({ primitives }: PrimitivesReport, { parties }: Reading, calls: Calls[]): void {
  for (const group of parties) {
    const primitive = primitives.find(({ id }) => id === group.primitiveId);
    const listed = (group.role === 'holder' ? primitive?.holders : primitive?.waiters) ?? [];
    // If debugging has seen some of them arrive, its list has another order than the reading, so the two cannot be
    // matched.
    if (listed.length === 0 || !listed.every(({ unknown }) => unknown)) continue;
    const lines = linesFor(group, calls);
    for (const party of group.places.flatMap((place) => listed[place] ?? []))
      Object.assign(party, lines);
  }
}

/** `reading` is that of the agent, with source maps applied. `exact` are the calls from a heap snapshot. */
export function toThreadReport(
  report: AgentReport,
  reading: Reading,
  maps: SourceMaps,
  exact?: Calls[],
): ThreadReport {
  const { threadId, primitives = NO_PRIMITIVES, blocked, resources, servers } = report;
  const calls = exact ?? estimateCalls(reading.chains);
  addLines(primitives, reading, calls);
  return {
    ...primitives,
    blocked: blocked && { ...blocked, frames: linesOf(maps.stack(blocked.frames)).slice(0, 3) },
    resources,
    servers,
    threadId,
    hasWaitwise: report.primitives !== undefined,
    ...summarize(reading, { calls }),
  };
}
