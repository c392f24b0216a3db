/** The data that the tracker keeps, and that the analysis reads. */
import { now } from '../../core/clock.js';
import type { Facts, Purpose, Subject } from '../../core/observer.js';
import { Fifo, type LineNode } from '../../core/waiting/line.js';
import type { Times } from '../types.js';
import type { SpanContext } from './context.js';

let lastId = 0;

/**
 * What is known of one primitive. It refers to the primitive only weakly, and so outlives it: a
 * deadlocked primitive is often unreachable, and must still be reported.
 */
export class PrimitiveRecord {
  readonly id: number = ++lastId;
  readonly kind: string;
  readonly name: string | null;
  readonly isTimed: boolean;
  readonly isTransient: boolean;
  readonly createdAt: string | undefined;
  /** Oldest first. */
  readonly waits = new Fifo<SpanRecord>();
  readonly holds = new Fifo<SpanRecord>();
  readonly waitTimes: Times;
  readonly holdTimes: Times;
  movedAt = -Infinity;
  /** A stall was reported, so the daemon wants to hear of the next move. */
  isStalled = false;
  readonly #subject: WeakRef<Subject>;
  #facts: Facts = {};

  constructor(subject: Subject, createdAt: string | undefined, whole: PrimitiveRecord | undefined) {
    this.kind = subject.kind;
    this.name = subject.name ?? null;
    this.isTimed = subject.traits.timed === true;
    this.isTransient = subject.traits.transient === true;
    this.createdAt = whole?.createdAt ?? createdAt;
    this.waitTimes = whole?.waitTimes ?? { count: 0, totalMs: 0, maxMs: 0 };
    this.holdTimes = whole?.holdTimes ?? { count: 0, totalMs: 0, maxMs: 0 };
    this.#subject = new WeakRef(subject);
  }

  get isIdle(): boolean {
    return this.waits.size === 0 && this.holds.size === 0;
  }

  /** The present state, or the last that was seen. */
  facts(): Facts {
    return (this.#facts = this.#subject.deref()?.describe() ?? this.#facts);
  }
}

function nearestLive(span: SpanRecord | undefined): SpanRecord | undefined {
  while (span?.phase === 'ended') span = span.parent;
  return span;
}

/** What is known of one wait or hold. */
export class SpanRecord implements LineNode, SpanContext {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  phase: 'waiting' | 'holding' | 'ended';
  /** When this phase began. */
  since: number = now();
  /** The span whose code started this one. */
  parent: SpanRecord | undefined;
  activeAt: number = this.since;
  pendingIo = 0;
  isAwaited = true;
  coversAwaiter = false;
  isLeaked = false;
  readonly primitive: PrimitiveRecord;
  readonly site: string | undefined;
  // Copied, since a purpose may refer to the user's function, and that to the primitive.
  readonly weight: number | undefined;
  readonly awaits: string | undefined;
  readonly args: string | undefined;
  readonly isIdle: boolean;
  readonly isBlocking: boolean;

  constructor(
    primitive: PrimitiveRecord,
    phase: 'waiting' | 'holding',
    purpose: Purpose | undefined,
    site: string | undefined,
    outer: SpanRecord | undefined,
  ) {
    this.primitive = primitive;
    this.phase = phase;
    this.parent = nearestLive(outer);
    // Keeps the chain short where each holder starts the next and then ends.
    for (let span = this.parent; span; span = span.parent) span.parent = nearestLive(span.parent);
    // A wait that we start on someone's behalf has no frame of theirs on the stack.
    this.site = site ?? outer?.site ?? primitive.createdAt;
    this.weight = purpose?.weight;
    this.awaits = purpose?.awaits;
    this.args = purpose?.args;
    this.isIdle = purpose?.idle === true;
    this.isBlocking = purpose?.blocking === true;
  }

  /** The live spans that this one is nested in, innermost first. */
  ancestors(): SpanRecord[] {
    const found: SpanRecord[] = [];
    for (let span = nearestLive(this.parent); span; span = nearestLive(span.parent))
      found.push(span);
    return found;
  }
}

/** What is known of a failure that a primitive keeps. */
export interface FailureRecord {
  readonly primitive: PrimitiveRecord;
  readonly error: unknown;
  readonly since: number;
  state: 'kept' | 'read' | 'abandoned';
}
