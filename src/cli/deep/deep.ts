/** Lists the suspended calls of a thread exactly, from a snapshot of its heap. The snapshot is never written to disk. */
import { noop } from '../../core/promises.js';
import { groupsOf } from '../../debug/format.js';
import type { Chain } from '../../debug/hangs/reading/types.js';
import type { Calls } from '../../debug/hangs/telling/estimate.js';
import type { SourceMaps } from '../../debug/hangs/telling/source-maps.js';
import { lineKeyOf } from '../../debug/stacks/frames.js';
import type { RemoteAgent } from '../agent/remote-agent.js';
import { LEAVING_MS } from '../connection/visit.js';
import { Failure } from '../failure.js';
import type { Target } from '../process/target.js';
import { HeapGraph } from './heap-graph.js';
import { LineFinder, type Line } from './lines.js';
import { Suspended, type SuspendedCall } from './suspended.js';

/**
 * The memory that a snapshot needs in both processes together: `times` the size of a heap of small objects, `plus`
 * a fixed amount.
 */
const NEEDED = { times: 16, plus: 50e6 };
const SNAPSHOT_MS = 3_600_000;
const MOST_CALLERS = 50;

export async function checkMemory(
  agent: RemoteAgent,
  { pid, system }: Target,
  signal: AbortSignal,
): Promise<void> {
  const { heapBytes, freeBytes } = await agent.call('memory', [], signal);
  const [needed, free] = [
    NEEDED.times * heapBytes + NEEDED.plus,
    Math.min(freeBytes, system.addressSpaceLeft(pid)),
  ];
  if (free >= needed) return;
  const [heap, need, have] = [heapBytes, needed, Math.max(0, free)].map((bytes) =>
    Math.round(bytes / 1e6),
  );
  throw new Failure(
    'noMemory',
    `--deep may need ${need} MB for a heap of ${heap} MB, and process ${pid} can get only ${have} MB more. No snapshot was taken. Leave out --deep.`,
  );
}

async function takeSnapshot({ channel }: RemoteAgent, signal: AbortSignal): Promise<HeapGraph> {
  const graph = new HeapGraph();
  const onPiece = ({ chunk }: { chunk: string }): void => graph.add(chunk);
  channel.on('HeapProfiler.addHeapSnapshotChunk', onPiece);
  try {
    await channel.request('HeapProfiler.takeHeapSnapshot', {}, { signal, timeoutMs: SNAPSHOT_MS });
    return graph;
  } finally {
    channel.off('HeapProfiler.addHeapSnapshotChunk', onPiece);
  }
}

/** By the node of each promise that the agent has probed, the index of its chain. */
async function probedPromises(
  agent: RemoteAgent,
  graph: HeapGraph,
): Promise<Map<number, number | undefined>> {
  const { heapSnapshotObjectId: id } = await agent.channel.request<{
    heapSnapshotObjectId: string;
  }>('HeapProfiler.getHeapObjectId', { objectId: await agent.promisesId() });
  let list = 0;
  while (list < graph.size && graph.idOf(list) !== Number(id)) list++;
  const chainIndexes = await agent.call('chainIndexes', []);
  const elements =
    list < graph.size ? graph.edgesOf(list).filter(({ type }) => type === 'element') : [];
  return new Map(elements.map(({ name, to }) => [to, chainIndexes[name as number]]));
}

/** Gives one stack for each innermost call. A call that awaits another appears only as a caller in that stack. */
function innermostStacks(suspended: Suspended, lines: Map<SuspendedCall, Line>): Line[][] {
  const isUsers = (call: SuspendedCall): boolean => lines.get(call)!.frame.author === 'user';
  const callerOf = new Map(
    [...lines.keys()].map((call) => {
      const callers = suspended.callersOf(call).filter((caller) => lines.has(caller));
      return [call, callers.find(isUsers) ?? callers[0]];
    }),
  );
  const outwards = (call: SuspendedCall, until?: Set<SuspendedCall>): SuspendedCall[] => {
    // Calls that await each other form a ring.
    const found = new Set([call]);
    for (const inner of found) {
      const caller = callerOf.get(inner);
      if (caller !== undefined && !until?.has(caller) && (until || found.size < MOST_CALLERS))
        found.add(caller);
    }
    return [...found];
  };
  const [own, others] = [true, false].map((wanted) =>
    [...lines.keys()].filter((call) => isUsers(call) === wanted),
  );
  const callers = new Set<SuspendedCall>();
  const markCallers = (call: SuspendedCall): void => {
    if (!callers.has(call))
      for (const caller of outwards(call, callers).slice(1)) callers.add(caller);
  };
  own!.forEach(markCallers);
  const stacks = new Map(
    own!.filter((call) => !callers.has(call)).map((call) => [call, outwards(call)]),
  );
  others!.forEach(markCallers);
  for (const stack of others!.filter((call) => !callers.has(call)).map((call) => outwards(call))) {
    // A user's call gets one stack. Library code that it awaits gets no stack of its own, and only shows what the
    // call waits in.
    const owner = stack.find(isUsers);
    if (owner === undefined || stacks.has(owner)) stacks.set(owner ?? stack[0]!, stack);
  }
  return [...stacks.values()].map((stack) => stack.map((call) => lines.get(call)!));
}

/** `chains` are those of the agent's reading, with source maps applied. */
export async function readDeeply(
  agent: RemoteAgent,
  chains: Chain[],
  maps: SourceMaps,
  signal: AbortSignal,
): Promise<Calls[]> {
  try {
    const graph = await takeSnapshot(agent, signal);
    const [suspended, probed] = [new Suspended(graph), await probedPromises(agent, graph)];
    const lines = new Map<SuspendedCall, Line>();
    for (const call of suspended.calls.values()) {
      const frame = call.isAlone ? chains[probed.get(call.awaited) ?? -1]?.frames[0] : undefined;
      if (frame !== undefined) lines.set(call, { frame, isExact: true });
    }
    const unknown = [...suspended.calls.values()].filter((call) => !lines.has(call));
    for (const [call, { frame, isExact }] of await new LineFinder(
      agent,
      graph,
      suspended,
      signal,
    ).linesOf(unknown))
      lines.set(call, { frame: maps.frame(frame), isExact });
    const keyOf = (stack: Line[]): string => stack.map(({ frame }) => lineKeyOf(frame)).join();
    // If the line of one call was guessed, the counts of all lines of its function are uncertain.
    const guessed = new Set(
      [...lines.values()].flatMap(({ frame, isExact }) => (isExact ? [] : frame.functionId)),
    );
    return groupsOf(innermostStacks(suspended, lines), keyOf).map((group) => {
      const frames = group[0].map(({ frame }) => frame);
      return {
        frames,
        count: group.length,
        isExact: !frames.some(({ functionId }) => guessed.has(functionId)),
      };
    });
  } finally {
    // V8 would go on keeping an id for every object.
    await agent.channel.request('HeapProfiler.disable', {}, { timeoutMs: LEAVING_MS }).catch(noop);
  }
}
