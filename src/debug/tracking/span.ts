import { now } from '../../core/clock.js';
import type { Purpose, Span } from '../../core/observer.js';
import type { LineNode } from '../../core/waiting/line.js';
import { current, handOut, runIn, type SpanContext } from './context.js';
import type { PrimitiveRecord } from './records.js';
import type { Tracker } from './tracker.js';

function nearestLive(span: TrackedSpan | undefined): TrackedSpan | undefined {
  while (span?.phase === 'ended') span = span.parent;
  return span;
}

export class TrackedSpan implements LineNode, Span, SpanContext {
  prev: this | undefined = undefined;
  next: this | undefined = undefined;
  index = -1;
  phase: 'waiting' | 'holding' | 'ended';
  /** When this phase began. */
  since: number = now();
  /** The span whose code started this one. */
  parent: TrackedSpan | undefined;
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
  readonly #tracker: Tracker;
  #isGuarded = false;

  constructor(
    tracker: Tracker,
    primitive: PrimitiveRecord,
    phase: 'waiting' | 'holding',
    purpose: Purpose | undefined,
    site: string | undefined,
  ) {
    const outer = current as TrackedSpan | undefined;
    this.#tracker = tracker;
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
  ancestors(): TrackedSpan[] {
    const found: TrackedSpan[] = [];
    for (let span = nearestLive(this.parent); span; span = nearestLive(span.parent))
      found.push(span);
    return found;
  }

  hold(): void {
    if (this.phase !== 'waiting') return;
    this.since = this.activeAt = this.#tracker.leave(this, true);
    this.phase = 'holding';
    this.#tracker.enter(this);
  }

  succeed(): void {
    this.#end(true);
  }

  end(): void {
    this.#end(this.phase === 'holding');
  }

  run<T>(fn: () => T): T {
    // A queue's job starts inside the permit that it waited for, and must stay inside both.
    for (let outer = current; outer !== undefined; outer = outer.parent) {
      if (outer === this) return fn();
      if (outer === this.parent) break;
    }
    return runIn(this, fn);
  }

  handOut(promise: Promise<unknown>, holds = false): void {
    this.isAwaited = false;
    this.coversAwaiter = holds;
    handOut(promise, this);
  }

  guard(permit: object): void {
    this.#isGuarded = true;
    this.#tracker.leaks.register(permit, this, this);
  }

  #end(isProgress: boolean): void {
    if (this.phase === 'ended') return;
    if (this.#isGuarded) this.#tracker.leaks.unregister(this);
    this.#tracker.leave(this, isProgress);
    this.phase = 'ended';
    this.#tracker.tidy(this.primitive);
  }
}
