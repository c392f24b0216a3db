/**
 * Finds the line on which each suspended call waits. A heap snapshot does not hold it.
 *
 * For a call that is the only handler of its promise, the probe of that promise has the line. For any other, the
 * inspector must find the call's object, and walks the whole heap each time. So the functions take turns at that,
 * and once time is up, a call gets the line of another call of its function.
 */
import { groupsOf } from '../../debug/format.js';
import { IN_LIBRARY, type StackFrame } from '../../debug/stacks/frames.js';
import type { RemoteAgent } from '../agent/remote-agent.js';
import type { RemoteObject } from '../connection/channel.js';
import type { HeapGraph } from './heap-graph.js';
import type { Suspended, SuspendedCall } from './suspended.js';

const LOOKING_MS = 10_000;

export interface Line {
  readonly frame: StackFrame;
  readonly isExact: boolean;
}

interface Location {
  lineNumber: number;
  columnNumber: number;
}

interface Found {
  readonly frame: StackFrame;
  /** The function has only one `await`, so all its calls wait on this line. */
  readonly isOnlyAwait: boolean;
}

export class LineFinder {
  constructor(
    readonly agent: RemoteAgent,
    readonly graph: HeapGraph,
    readonly suspended: Suspended,
    readonly signal: AbortSignal,
  ) {}

  /** A call that has ended since the snapshot is left out. */
  async linesOf(calls: SuspendedCall[]): Promise<Map<SuspendedCall, Line>> {
    const lines = new Map<SuspendedCall, Line>();
    const functions = groupsOf(calls, (call) => this.suspended.functionOf(call).code).map(
      (own) => ({
        ...this.suspended.functionOf(own[0]),
        left: own as SuspendedCall[],
        sample: undefined as StackFrame | undefined,
      }),
    );
    functions.sort((a, b) => Number(IN_LIBRARY.test(a.file)) - Number(IN_LIBRARY.test(b.file)));
    const until = Date.now() + LOOKING_MS;
    for (let round = 0; functions.some(({ left }) => left.length > 0); round++) {
      for (const fn of functions.filter(({ left }) => left.length > 0)) {
        const isLate = round > 0 && Date.now() > until;
        // Reports show only the module of Node's own code.
        const isNodes = fn.file === '' || fn.file.startsWith('node:');
        const found = isNodes
          ? moduleOnly(fn.file)
          : isLate
            ? undefined
            : await this.#lookUp(fn.left.at(-1)!, fn);
        fn.sample ??= found?.frame;
        const frame = isLate && !isNodes ? fn.sample : found?.frame;
        for (const call of fn.left.splice(isLate || found?.isOnlyAwait ? 0 : -1))
          if (frame !== undefined) lines.set(call, { frame, isExact: found !== undefined });
      }
    }
    return lines;
  }

  async #lookUp(
    { generator }: SuspendedCall,
    { name, file }: { name: string; file: string },
  ): Promise<Found | undefined> {
    const { agent, graph, signal } = this;
    const object = await agent.channel
      .request<{ result: RemoteObject }>('HeapProfiler.getObjectByHeapObjectId', {
        objectId: String(graph.idOf(generator)),
      })
      .catch(() => undefined);
    signal.throwIfAborted();
    const own = object && (await this.#internalsOf(object.result));
    if (own?.['[[GeneratorState]]']?.value !== 'suspended') return undefined;
    const fn = own['[[GeneratorFunction]]']!;
    const at = own['[[GeneratorLocation]]']!.value as Location;
    const start = (await this.#internalsOf(fn))['[[FunctionLocation]]']?.value as
      Location | undefined;
    const frame = await agent.call('frameAt', [file, at.lineNumber, at.columnNumber], signal);
    if (frame === undefined) return undefined;
    const place = `${(start?.lineNumber ?? 0) + 1}:${(start?.columnNumber ?? 0) + 1}`;
    return {
      frame: {
        ...frame,
        name: /^[^.]+$/.exec(name)?.[0],
        functionId: frame.functionId.replace(/\w+:\w+$/, place),
      },
      isOnlyAwait:
        fn.description?.match(/\b(await|yield)\b/g)?.length === 1 &&
        !/\bfor\s+await|\busing\b/.test(fn.description),
    };
  }

  async #internalsOf({
    objectId,
  }: RemoteObject): Promise<Record<string, RemoteObject | undefined>> {
    const { internalProperties = [] } = await this.agent.channel.request<{
      internalProperties?: { name: string; value?: RemoteObject }[];
    }>('Runtime.getProperties', { objectId, ownProperties: true });
    return Object.fromEntries(internalProperties.map(({ name, value }) => [name, value]));
  }
}

function moduleOnly(file: string): Found {
  const frame: StackFrame = {
    author: file ? 'node' : 'engine',
    site: file,
    name: undefined,
    functionId: file,
    line: 0,
  };
  return { frame, isOnlyAwait: true };
}
