/** What the debug daemon hands to users. All of it is plain JSON. */

/** One holder or waiter. */
export interface Party {
  /** `file:line:column` of the call in your code. Absent with `stacks: false`. */
  site?: string;
  /** How long it has held or waited. */
  ms: number;
  weight?: number;
  /** What a waiter waits for, where there is a choice: "room", "value 5". */
  awaits?: string;
  /** Only from `watch(fn, { args: true })`. */
  args?: string;
  /** The permit was collected, so nobody can release it. */
  leaked?: true;
}

export interface PrimitiveReport {
  kind: string;
  name: string | null;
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
export interface CycleLink {
  kind: string;
  name: string | null;
  heldAt?: string;
  waitsAt?: string;
}

interface Finding {
  kind: string;
  name: string | null;
  message: string;
}

export type DebugEvent =
  | (Finding & PrimitiveReport & { event: 'stall' })
  | (Finding & PrimitiveReport & { event: 'abandoned' })
  | (Finding & { event: 'recovered'; stalledMs: number })
  | (Finding & { event: 'deadlock'; cycle: CycleLink[] })
  | (Finding & { event: 'slow'; site?: string; ms: number; count: number; holders: Party[] })
  | (Finding & { event: 'leak'; site?: string })
  | (Finding & { event: 'unread'; count: number; error: string });

export interface Times {
  count: number;
  totalMs: number;
  maxMs: number;
}

export interface PrimitiveSnapshot extends PrimitiveReport {
  id: number;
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

export interface Snapshot {
  /** While debugging is off, nothing is known. */
  enabled: boolean;
  /** At most 200, those with waiters first. */
  primitives: PrimitiveSnapshot[];
  morePrimitives: number;
  edges: Edge[];
}

/** A pino logger, or anything of its shape. */
export interface Logger {
  warn(record: object, message: string): unknown;
}

export interface DebugOptions {
  /** By default pino, writing synchronously to stderr. With `false`, nothing is logged. */
  logger?: Logger | false | undefined;
  /** Milliseconds without progress before a report. The default is 5,000. */
  stallAfter?: number | undefined;
  /** Milliseconds between repeats of a report. The default is 60,000. */
  interval?: number | undefined;
  /** Whether to record call sites. The default is true. */
  stacks?: boolean | undefined;
  /** Reports only these names. `*` matches anything, and a leading `-` excludes. */
  names?: readonly string[] | undefined;
  /** Logs a snapshot whenever the process gets this signal, such as `SIGUSR2`. */
  snapshotOn?: string | undefined;
  onEvent?: ((event: DebugEvent) => unknown) | undefined;
}
