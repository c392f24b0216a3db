/** The data that the tracker keeps, and that the analysis reads. */
import { now } from '../../core/clock.js';
import type { Facts, Purpose, SharedWork, Subject } from '../../core/observer.js';
import { Fifo, type LineNode } from '../../core/waiting/line.js';
import type { Stack, StackFrame } from '../stacks/frames.js';
import type { Times } from '../types.js';

let lastId = 0;
let lastOrder = 0;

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
  /** Tells the keys of one primitive apart, without showing them. */
  readonly keyNumber: number | undefined;
  readonly isTimed: boolean;
  readonly isTransient: boolean;
  readonly isFunction: boolean;
  readonly takesTurns: boolean;
  readonly needsAll: boolean;
  /** For a task group, the hold in which it was made. */
  madeIn: SpanRecord | undefined;
  readonly createdAt: Stack;
  /** Oldest first. */
  readonly waits = new Fifo<SpanRecord>();
  readonly holds = new Fifo<SpanRecord>();
  readonly waitTimes: Times;
  readonly holdTimes: Times;
  movedAt = -Infinity;
  isSeenFromBirth: boolean;
  /** A stall was reported, so the daemon wants to hear of the next move. */
  isStalled = false;
  /** How many have joined its line. For a queue of items, how many items. */
  arrivals = 0;
  /** The latest to arrive of the waiters that became holders. Any older waiter has been overtaken. */
  newestServed: Pick<SpanRecord, 'order' | 'awaits' | 'stack'> | undefined;
  failing: FailingStreak | undefined;
  /** For the holders that came before the tracker. */
  readonly standIns: { end(): void }[] = [];
  /** Set for a queue of items. */
  items: { putAt: Stack; lastRead?: { stack: Stack; time: number } } | undefined;
  readonly #subject: WeakRef<Subject>;
  #facts: Facts = {};
  #keys = 0;

  constructor(subject: Subject, createdAt: Stack, whole: PrimitiveRecord | undefined) {
    this.kind = subject.kind;
    this.name = subject.name ?? null;
    this.keyNumber = whole && ++whole.#keys;
    this.isTimed = subject.traits.timed === true;
    this.isTransient = subject.traits.transient === true;
    this.isFunction = subject.traits.isFunction === true;
    this.takesTurns = subject.traits.takesTurns === true;
    this.isSeenFromBirth = whole?.isSeenFromBirth ?? false;
    this.needsAll = subject.traits.needsAll === true;
    this.createdAt = whole?.createdAt ?? createdAt;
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

  /** Ends the stand-ins of holders that have left. */
  dropStandIns(): void {
    while (this.standIns.length > 0 && this.holds.size > (this.facts().holding ?? 0))
      this.standIns.pop()!.end();
  }

  /** The present state, or the last that was seen. */
  facts(): Facts {
    return (this.#facts = this.#subject.deref()?.describe() ?? this.#facts);
  }
}

/** A promise that a holder's code has made, and that is still pending. */
export interface Suspension {
  /** Set if users' code made it. */
  readonly stack?: Stack;
  /** Set if Node made it: "a stream". */
  readonly what?: string;
  /** It stands for an `await`, rather than for what is awaited. */
  readonly isAwait: boolean;
  isAwaited: boolean;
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

/** What is known of one wait or hold. */
export class SpanRecord implements LineNode {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  readonly order: number = ++lastOrder;
  phase: 'waiting' | 'holding' | 'ended';
  /** When this phase began. */
  since: number = now();
  /** The span whose code started this one. */
  parent: SpanRecord | undefined;
  /** When its code last ran, or its I/O last moved, to the nearest tick of the daemon. */
  activeAt: number = this.since;
  /** In how many ticks that has happened. */
  steps = 0;
  /** How many timers, requests and the like its code awaits now. */
  pendingIo = 0;
  isAwaited = true;
  /** Code that awaits this span's promise runs in this span, as after `await acquire()`. */
  coversAwaiter = false;
  isLeaked = false;
  isExpected = false;
  /** This phase began before the tracker did, so `since` is only when it was found. */
  isEarlier = false;
  /** Known only for one that was found. Others have their stack. */
  functionName: string | undefined = undefined;
  hasWaited = false;
  suspensions: Set<Suspension> | undefined = undefined;
  io: Set<IoWait> | undefined = undefined;
  /** The sum of `io` at the last tick. */
  bytes = 0;
  lastRanAt: StackFrame | undefined = undefined;
  readonly primitive: PrimitiveRecord;
  /** Where it was asked for. */
  readonly stack: Stack;
  // Copied, since a purpose may refer to the user's function, and that to the primitive.
  readonly weight: number | undefined;
  readonly awaits: string | undefined;
  readonly role: string | undefined;
  readonly args: string | undefined;
  readonly joins: SharedWork | undefined;
  readonly isIdle: boolean;
  readonly isBlocking: boolean;

  constructor(
    primitive: PrimitiveRecord,
    phase: 'waiting' | 'holding',
    purpose: Purpose | undefined,
    stack: Stack,
    outer: SpanRecord | undefined,
  ) {
    this.primitive = primitive;
    this.phase = phase;
    this.parent = nearestLive(outer);
    // Keeps the chain short where each holder starts the next and then ends.
    for (let span = this.parent; span; span = span.parent) span.parent = nearestLive(span.parent);
    // A wait that we start on someone's behalf has no frame of theirs on the stack.
    this.stack = stack.length > 0 ? stack : (outer?.stack ?? primitive.createdAt);
    this.role = purpose?.role;
    this.weight = this.role === undefined ? purpose?.weight : undefined;
    this.awaits = purpose?.awaits;
    this.args = purpose?.args;
    this.joins = purpose?.joins;
    this.isIdle = purpose?.idle === true;
    this.isBlocking = purpose?.blocking === true;
  }

  get site(): string | undefined {
    return this.stack[0]?.site;
  }

  /** Notes a sign of life, also for the spans that it is nested in. */
  touch(time: number): void {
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
    let span = this.parent;
    while (span !== undefined && span !== outer) span = span.parent;
    return this === outer || span === outer;
  }
}

/** What is known of a failure that a primitive keeps. */
export interface FailureRecord {
  readonly primitive: PrimitiveRecord;
  readonly error: unknown;
  readonly since: number;
  state: 'kept' | 'read' | 'abandoned';
}
