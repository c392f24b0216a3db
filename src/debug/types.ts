/** What the debug daemon hands to users. All of it is plain JSON. */

/** A line of your code. */
export interface Frame {
  /** `file:line:column`. */
  site: string;
  function?: string;
}

/** One holder or waiter. */
export interface Party {
  /** `file:line:column` of the call in your code. Absent with `stacks: false`. */
  site?: string;
  /** That call and its callers, three at most. */
  frames?: Frame[];
  /** Where a holder is suspended now, with callers. It has several places if it awaits several things. */
  suspendedAt?: Frame[][];
  /** Where a holder that awaits nothing was last seen. */
  lastRanAt?: Frame;
  /** The requests, sockets, child processes, streams and timers that a holder has open. */
  waitsFor?: string[];
  /** How long it has held or waited. */
  ms: number;
  /** It began before debugging did. `ms` is only the time since it was found, and only `waitwise inspect` finds its lines. */
  unknown?: true;
  /** For a party that is `unknown`, the name of its function. */
  function?: string;
  weight?: number;
  /** What a waiter waits for, where there is a choice: "room", "value 5". */
  awaits?: string;
  /** "reader" or "writer" of a `ReadWriteLock`, or the name of a group's task. */
  role?: string;
  /** Only from `watch(fn, { args: true })`. */
  args?: string;
  /** What the option `context` gave when this caller came. */
  context?: unknown;
  /** The permit was collected, so nobody can release it. */
  leaked?: true;
}

export interface PrimitiveName {
  /** Its class, such as `Semaphore`. */
  kind: string;
  /** The name that it was given, if any. */
  name: string | null;
  /** Tells the keys of one `KeyedSemaphore` apart. */
  keyNumber?: number;
}

export interface PrimitiveReport extends PrimitiveName {
  createdAt?: string;
  /** Such as `capacity`, `available` or `value`. */
  state: Record<string, unknown>;
  holding: number;
  waiting: number;
  oldestWaitMs: number;
  /** The ten oldest. */
  holders: Party[];
  moreHolders: number;
  /** The ten oldest. */
  waiters: Party[];
  moreWaiters: number;
}

/** A holder of `name` waits for the next link's primitive; the last link waits for the first. */
export interface CycleLink extends PrimitiveName {
  heldAt?: string;
  waitsAt?: string;
  /** What the option `context` gave for that holder. */
  context?: unknown;
}

interface Finding extends PrimitiveName {
  /** The thread that found it. The main one is 0. */
  threadId: number;
  /** Another event covers the same incident, so this one is not logged. */
  duplicate?: true;
  /** The report in words, with the lines that it names. */
  message: string;
}

/** One report of the debug daemon. `event` tells its kind, and so its other fields. */
export type DebugEvent =
  | (Finding &
      PrimitiveReport & {
        event: 'stall';
        /** How many callers have timed out or aborted since it last moved. */
        gaveUp: number;
        holdsUp?: PrimitiveName[];
        deadThreads?: number[];
      })
  | (Finding & PrimitiveReport & { event: 'busy'; gaveUp: number })
  | (Finding & PrimitiveReport & { event: 'starved'; count: number; overtakenMs: number })
  | (Finding &
      PrimitiveReport & {
        event: 'backlog';
        length: number;
        inPerSecond: number;
        outPerSecond: number;
      })
  | (Finding &
      PrimitiveReport & {
        event: 'refusing';
        /** How many callers it has turned away since its last such report. */
        count: number;
        /** The `code` of the last one's error, and the line of that call. */
        code: string;
        site?: string;
      })
  | (Finding & { event: 'retrying'; count: number; ms: number; errorClass: string; site?: string })
  | (Finding & { event: 'blocked'; ms: number; site?: string; frames: Frame[]; context?: unknown })
  | (Finding & { event: 'misuse'; option: string; site?: string })
  | (Finding & PrimitiveReport & { event: 'abandoned' })
  | (Finding & { event: 'recovered'; stalledMs: number })
  | (Finding & { event: 'deadlock'; cycle: CycleLink[]; holdsUp?: PrimitiveName[] })
  | (Finding & { event: 'slow'; site?: string; ms: number; count: number; holders: Party[] })
  | (Finding & { event: 'leak'; site?: string; context?: unknown })
  | (Finding & { event: 'unread'; count: number; error: string });

export interface Times {
  count: number;
  totalMs: number;
  maxMs: number;
}

export interface PrimitiveSnapshot extends PrimitiveReport {
  id: number;
  /** For a task group, the group and the task that it lies in. */
  parent?: { id: number; role: string };
  /** The waits and holds that have ended since debugging began. */
  waits: Times;
  holds: Times;
}

/** Holders of the primitive `from` wait for the primitive `to`. */
export interface Edge {
  from: number;
  to: number;
  count: number;
  heldAt?: string;
  waitsAt?: string;
  inCycle: boolean;
}

/** The state of the primitives of one thread, as plain JSON. */
export interface Snapshot {
  /** While debugging is off, counts are known, and lines and ages are not. */
  enabled: boolean;
  /** At most 200, the stuck ones first. */
  primitives: PrimitiveSnapshot[];
  /** How many more there are than `primitives` lists. */
  morePrimitives: number;
  /** The wait-for graph: which holders wait for which primitives. */
  edges: Edge[];
}

/** A pino logger, or anything of its shape. */
export interface Logger {
  warn(record: object, message: string): unknown;
  /** Gets the event `busy`, which is left out if there is no such method. */
  info?(record: object, message: string): unknown;
}

/** The options of `enableDebug`. Most can also be set by a `WAITWISE_` variable. */
export interface DebugOptions {
  /** By default it writes to stderr: text on a terminal, and otherwise pino's JSON. With `false`, nothing is logged. */
  logger?: Logger | false | undefined;
  /** Milliseconds without progress before a report. The default is 5,000. */
  stallAfter?: number | undefined;
  /** Milliseconds between repeats of a report. The default is 60,000. */
  interval?: number | undefined;
  /** Whether to record call sites. The default is true. */
  stacks?: boolean | undefined;
  /** Whether to record where holders are suspended, and on what. The default is that of `stacks`. */
  awaits?: boolean | undefined;
  /** Reports only these names. `*` matches anything, and a leading `-` excludes. */
  names?: readonly string[] | undefined;
  /** Logs a snapshot whenever the process gets this signal, such as `SIGUSR2`. */
  snapshotOn?: string | undefined;
  /** Is called in each caller's async context. What it gives is shown with that holder or waiter: at most 1,000 characters of JSON. */
  context?: (() => unknown) | undefined;
  /** Gets each event, also those that the log leaves out as a `duplicate`. */
  onEvent?: ((event: DebugEvent) => unknown) | undefined;
}
