import type { Facts, Subject } from '../../core/observer.js';
import { Fifo } from '../../core/waiting/line.js';
import type { Times } from '../types.js';
import type { TrackedSpan } from './span.js';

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
  readonly waits = new Fifo<TrackedSpan>();
  readonly holds = new Fifo<TrackedSpan>();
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
