/**
 * The side of `waitwise inspect` that runs in each thread of the inspected process, whether or not that has loaded
 * waitwise. It is built into one script, with a `globalThis` of its own. Only the inspector's session refers to it.
 *
 * The inspector interrupts the running code to call the agent. If that is waitwise's own code, whose state may be
 * half changed, `call` does nothing and returns `'again'`.
 */
import type { Server } from 'node:net';
import { builtin } from '../../core/node.js';
import { currentAwaitTracker } from '../../debug/hangs/reading/await-tracker.js';
import { ThreadReader } from '../../debug/hangs/reading/thread-reader.js';
import type { Inspection } from '../../debug/inspection/inspection.js';
import { interruptedCode, type Interrupted } from '../../debug/loop/interrupted.js';
import type { StackFrame } from '../../debug/stacks/frames.js';
import { stackReader } from '../../debug/stacks/probe.js';
import type { AgentReport, Memory } from './types.js';

/** What the copies of waitwise in the thread share. The names with a number are those of this version. */
export interface HostState {
  'inspection 2'?: typeof Inspection;
  inspection?: typeof Inspection;
  'observer 2'?: { prototypes: object[] };
  observer?: { prototypes: object[] };
}

/** The milliseconds for which one call of `read` reads promises. */
const SLICE_MS = 20;

/** Sleeping in a sync call is the one place in our own code where nothing is half changed. */
function isAsleep({ frames }: Interrupted): boolean {
  return frames[0]?.author === 'engine' && frames[0].site === 'wait';
}

function isDelicate(code: Interrupted): boolean {
  const top = code.frames.find(({ author }) => author !== 'engine');
  const isInNodesLists = /^node:.*(timers|hooks|priority_queue|linkedlist|inspector)/.test(
    top?.site ?? '',
  );
  return !isAsleep(code) && (top?.author === 'waitwise' || isInNodesLists);
}

function nodesResources(): Pick<AgentReport, 'resources' | 'servers'> {
  const types = process.getActiveResourcesInfo?.() ?? [];
  const handles =
    (process as { _getActiveHandles?(): Partial<Server>[] })._getActiveHandles?.() ?? [];
  const addresses = handles.flatMap((handle) => (handle.listening && handle.address?.()) || []);
  return {
    resources: [...new Set(types)].map((type) => ({
      type,
      count: types.filter((other) => other === type).length,
    })),
    servers: addresses.map((address) =>
      typeof address === 'string' ? address : `${address.address}:${address.port}`,
    ),
  };
}

export class Agent {
  readonly #reader: ThreadReader;
  readonly #inspection: Inspection | undefined;
  #resources: ReturnType<typeof nodesResources> | undefined;
  #code: Interrupted | undefined;
  #hasTurned = false;

  constructor(host: HostState) {
    const Own = host['inspection 2'] ?? host.inspection;
    const subjectPrototypes =
      (host['inspection 2'] ? host['observer 2'] : host.observer)?.prototypes ?? [];
    this.#inspection = Own && new Own();
    this.#reader = new ThreadReader({
      subjectPrototypes,
      openings: currentAwaitTracker()?.openings,
    });
  }

  /** The promises that were found on the heap. */
  get promises(): object[] {
    return this.#reader.promises;
  }

  call(method: keyof Agent, ...args: never[]): unknown {
    this.#code = interruptedCode();
    return isDelicate(this.#code)
      ? 'again'
      : (this[method] as (...given: never[]) => unknown)(...args);
  }

  memory(): Memory {
    const heapBytes = builtin('v8').getHeapStatistics().used_heap_size;
    return { heapBytes, freeBytes: process.availableMemory?.() ?? builtin('os').freemem() };
  }

  /** Searches the heap, and reads the first promises. With `watchMs`, it turns debugging on. */
  begin(watchMs: number, wantsTrace: boolean): boolean {
    this.#resources = nodesResources();
    const isDone = this.read();
    this.#inspection?.begin(watchMs, wantsTrace, this.#reader.subjects);
    return isDone;
  }

  /** Returns whether all promises have been read. */
  read(): boolean {
    return this.#reader.step(SLICE_MS, this.call);
  }

  /** Queues a task, by which `report` can tell whether the event loop has turned since. */
  ping(): void {
    builtin('timers').setImmediate(() => (this.#hasTurned = true));
  }

  report(): AgentReport | 'again' {
    const code = this.#code!;
    if (!this.#hasTurned && code.frames.length === 0) return 'again';
    const primitives = this.#inspection?.report();
    return {
      threadId: builtin('worker_threads').threadId,
      reading: this.#reader.reading((subject) => this.#inspection?.idOf?.(subject)),
      primitives,
      blocked: this.#hasTurned ? undefined : { frames: code.frames, isSyncCall: isAsleep(code) },
      ...this.#resources!,
    };
  }

  /** For each of `promises`, the index of its chain in the reading. */
  chainIndexes(): number[] {
    return this.#reader.chainIndexes;
  }

  frameAt(file: string, line: number, column: number): StackFrame | undefined {
    return stackReader.frameAt(file, line, column);
  }

  end(): void {
    this.#inspection?.end(this.#code!.frames.length === 0);
  }
}
