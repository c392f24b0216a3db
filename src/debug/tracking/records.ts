/** The data that the tracker keeps, and that the analysis reads. */
import type { ErrorCode } from '../../core/errors.js';
import type { Facts, Purpose, SharedWork, Subject } from '../../core/observer.js';
import { Fifo, type LineNode } from '../../core/waiting/line.js';
import type { CallSite } from '../stacks/call-site.js';
import type { Stack, StackFrame } from '../stacks/frames.js';
import type { Times } from '../types.js';
import { Awaits } from './awaits.js';

/** Of the I/O that has ended, a holder keeps about this much. */
const TIDY_EVERY = 32;

let lastId = 0;
let lastOrder = 0;

/** How a wait or a hold has ended. A wait is `withdrawn` when it is no longer needed. */
export type SpanEnding = 'granted' | 'timed_out' | 'aborted' | 'refused' | 'withdrawn' | 'released';

/** The callers that have timed out or aborted since a primitive last moved. */
export interface GaveUp {
  readonly count: number;
  /** When the earliest of them began to wait. */
  readonly since: number;
  readonly lastAt: number;
  readonly lastCall: CallSite;
}

/** The callers that a primitive has turned away, for all its keys together. It keeps no error, which has a stack. */
export interface Refusals {
  readonly count: number;
  readonly lastCode: ErrorCode;
  readonly lastCall: CallSite;
  /** The primitive itself, or the part for one key. */
  readonly lastBy: PrimitiveRecord;
}

/** Attempts that have failed one after another. It keeps no error, which may refer to anything. */
export interface FailingStreak {
  readonly since: number;
  lastAt: number;
  count: number;
  errorClass: string;
  thrownAt: Stack;
}

/**
 * What is known of one primitive. It refers to the primitive only weakly, and so outlives it: a
 * deadlocked primitive is often unreachable, and must still be reported.
 */
export class PrimitiveRecord {
  readonly id: number = ++lastId;
  readonly kind: string;
  readonly name: string | null;
  /** Its kind and name, as one key. */
  readonly label: string;
  /** Tells the keys of one primitive apart, without showing them. */
  readonly keyNumber: number | undefined;
  readonly isTimed: boolean;
  readonly isTransient: boolean;
  readonly isFunction: boolean;
  readonly isGate: boolean;
  readonly takesTurns: boolean;
  readonly needsAll: boolean;
  /** For a task group, the hold in which it was made. */
  madeIn: SpanRecord | undefined;
  /** Oldest first. */
  readonly waits = new Fifo<SpanRecord>();
  readonly holds = new Fifo<SpanRecord>();
  readonly waitTimes: Times;
  readonly holdTimes: Times;
  readonly creation: CallSite;
  movedAt = -Infinity;
  gaveUp: GaveUp | undefined;
  isSeenFromBirth: boolean;
  /** A stall was reported, so the daemon wants to hear of the next move. */
  isStalled = false;
  /** How many have joined its line. For a queue of items, how many items. */
  arrivals = 0;
  /** The latest to arrive of the waiters that became holders. Any older waiter has been overtaken. */
  newestServed: Pick<SpanRecord, 'order' | 'awaits' | 'callSite'> | undefined;
  failing: FailingStreak | undefined;
  refusals: Refusals | undefined;
  /** For the holders that came before the tracker. */
  readonly standIns: { end(): void }[] = [];
  /** Set for a queue of items. */
  items: { putAt: CallSite; lastRead?: { callSite: CallSite; time: number } } | undefined;
  readonly #subject: WeakRef<Subject>;
  #facts: Facts = {};
  #keys = 0;

  constructor(subject: Subject, creation: CallSite, whole: PrimitiveRecord | undefined) {
    this.kind = subject.kind;
    this.name = subject.name ?? null;
    this.label = whole?.label ?? `${this.kind} ${this.name}`;
    this.keyNumber = whole && ++whole.#keys;
    this.isTimed = subject.traits.timed === true;
    this.isTransient = subject.traits.transient === true;
    this.isFunction = subject.traits.isFunction === true;
    this.isGate = subject.traits.isGate === true;
    this.takesTurns = subject.traits.takesTurns === true;
    this.isSeenFromBirth = whole?.isSeenFromBirth ?? false;
    this.needsAll = subject.traits.needsAll === true;
    this.creation = whole?.creation ?? creation;
    this.waitTimes = whole?.waitTimes ?? { count: 0, totalMs: 0, maxMs: 0 };
    this.holdTimes = whole?.holdTimes ?? { count: 0, totalMs: 0, maxMs: 0 };
    this.#subject = new WeakRef(subject);
  }

  get subject(): Subject | undefined {
    return this.#subject.deref();
  }

  get isIdle(): boolean {
    return this.waits.size === 0 && this.holds.size === 0;
  }

  get createdAt(): Stack {
    return this.creation.read();
  }

  readCallSites(): void {
    const { newestServed, gaveUp, items } = this;
    const all = [newestServed?.callSite, gaveUp?.lastCall, items?.putAt, items?.lastRead?.callSite];
    for (const callSite of [...all, this.refusals?.lastCall]) callSite?.read();
  }

  noteMove(time: number): void {
    this.movedAt = time;
    this.gaveUp = undefined;
  }

  /**
   * Counts a caller that gave up, as a sign of a stall. A wait for a rate or a pause is no such sign, and neither
   * is an `expected` wait.
   */
  noteGaveUp(wait: SpanRecord, lastAt: number): void {
    if (!wait.counts || this.facts().excused) return;
    const { count = 0, since = Infinity } = this.gaveUp ?? {};
    const lastCall = wait.callSite;
    this.gaveUp = { count: count + 1, since: Math.min(since, wait.since), lastAt, lastCall };
  }

  /** Ends the stand-ins of holders that have left. Once the primitive is collected, none can be left. */
  dropStandIns(): void {
    while (this.standIns.length > 0 && this.holds.size > (this.subject?.describe().holding ?? 0))
      this.standIns.pop()!.end();
  }

  /** The present state, or the last that was seen. */
  facts(): Facts {
    return (this.#facts = this.#subject.deref()?.describe() ?? this.#facts);
  }
}

/** Something outside the program's promises that a holder has started. */
export interface IoWait {
  readonly kind: 'request' | 'child' | 'socket' | 'timer';
  /** Undefined once it is over. */
  describe(): string | undefined;
  /** How much has gone through it so far. */
  bytes(): number;
}

export function nearestLive(span: SpanRecord | undefined): SpanRecord | undefined {
  while (span?.phase === 'ended') span = span.parent;
  return span;
}

/** The hold in which code of `span` runs, if any. */
export function holderOf(span: SpanRecord | undefined): SpanRecord | undefined {
  const live = nearestLive(span);
  return live?.phase === 'holding' ? live : undefined;
}

/** What is known of one wait or hold. */
export class SpanRecord implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  readonly order: number = ++lastOrder;
  phase: 'waiting' | 'holding' | 'ended';
  /** When this phase began. */
  since: number;
  /** The span whose code started this one. */
  parent: SpanRecord | undefined;
  /** When its code last ran, or its I/O last moved, to the nearest tick of the daemon. */
  activeAt: number;
  /** In how many ticks that has happened. */
  steps = 0;
  /** Whether its code has run since this phase began, apart from its start. */
  hasResumed = false;
  /** It is a function's call, and not a permit that its caller keeps. */
  runsFunction: boolean;
  isAwaited = true;
  /** Code that awaits this span's promise runs in this span, as after `await acquire()`. */
  coversAwaiter = false;
  isLeaked = false;
  isExpected = false;
  /** This phase began before the tracker did, so `since` is only when it was found. */
  isEarlier = false;
  /** Known only for one that was found. Others have their stack. */
  functionName: string | undefined = undefined;
  /** What the user's `context` gave, as JSON. */
  context: string | undefined = undefined;
  /** The promises that its code waits for. */
  pending: Awaits | undefined = undefined;
  io: IoWait[] | undefined = undefined;
  /** The sum of `io` at the last tick. */
  bytes = 0;
  lastRanAt: StackFrame | undefined = undefined;
  readonly primitive: PrimitiveRecord;
  /** Where it was asked for. It is forgotten soon after the end. */
  callSite: CallSite;
  // Copied, since a purpose may refer to the user's function, and that to the primitive.
  readonly weight: number | undefined;
  readonly awaits: string | undefined;
  readonly awaitsAll: boolean;
  readonly access: Purpose['access'];
  readonly role: string | undefined;
  readonly args: string | undefined;
  readonly joins: SharedWork | undefined;
  readonly isIdle: boolean;
  readonly isBlocking: boolean;
  readonly isOpenEnded: boolean;

  constructor(
    primitive: PrimitiveRecord,
    phase: 'waiting' | 'holding',
    purpose: Purpose | undefined,
    callSite: CallSite,
    outer: SpanRecord | undefined,
    since: number,
  ) {
    this.primitive = primitive;
    this.phase = phase;
    this.since = this.activeAt = since;
    this.runsFunction = purpose?.fn !== undefined;
    this.parent = nearestLive(outer);
    // Keeps the chain short where each holder starts the next and then ends.
    for (let span = this.parent; span; span = span.parent) span.parent = nearestLive(span.parent);
    // A wait that we start on someone's behalf has no frame of theirs on the stack.
    this.callSite = callSite.or(outer?.callSite ?? primitive.creation);
    this.access = purpose?.access;
    this.role = purpose?.role ?? this.access;
    this.weight = this.role === undefined ? purpose?.weight : undefined;
    this.awaits = purpose?.awaits;
    this.awaitsAll = purpose?.awaitsAll === true;
    this.args = purpose?.args;
    this.joins = purpose?.joins;
    this.isIdle = purpose?.idle === true;
    this.isBlocking = purpose?.blocking === true;
    this.isOpenEnded = purpose?.isOpenEnded === true;
  }

  get stack(): Stack {
    return this.callSite.read();
  }

  /**
   * Whether this wait can be a stall. A nested call that its limited function does not await cannot, since it
   * holds up nobody.
   */
  get counts(): boolean {
    if (this.isIdle || this.isExpected) return false;
    return (
      this.isAwaited ||
      !this.ancestors().some((outer) => outer.primitive === this.primitive && !outer.coversAwaiter)
    );
  }

  addIo(wait: IoWait): void {
    const io = (this.io ??= []);
    if (io.push(wait) % TIDY_EVERY === 0)
      this.io = io.filter((one) => one.describe() !== undefined);
  }

  openAwaits(): Awaits {
    return (this.pending ??= new Awaits());
  }

  get site(): string | undefined {
    return this.stack[0]?.site;
  }

  /** Notes a sign of life, also for the spans that it is nested in. */
  touch(time: number): void {
    this.hasResumed = true;
    if (this.activeAt >= time) return;
    this.activeAt = time;
    this.steps++;
    for (const outer of this.ancestors()) {
      if (outer.activeAt < time) outer.steps++;
      outer.activeAt = Math.max(outer.activeAt, time);
    }
  }

  /** The live spans that this one is nested in, innermost first. */
  ancestors(): SpanRecord[] {
    const found: SpanRecord[] = [];
    for (let span = nearestLive(this.parent); span; span = nearestLive(span.parent))
      found.push(span);
    return found;
  }

  /** Whether it is `outer`, or nested in it. Every span lies within undefined. */
  isWithin(outer: SpanRecord | undefined): boolean {
    if (this === outer) return true;
    let span = this.parent;
    while (span !== undefined && span !== outer) span = span.parent;
    return span === outer;
  }
}

/** What is known of a failure that a primitive keeps. */
export interface FailureRecord {
  readonly primitive: PrimitiveRecord;
  readonly error: unknown;
  readonly since: number;
  state: 'kept' | 'read' | 'abandoned';
}
