/** The span that a primitive gets while debugging is on. It keeps its record up to date. */
import type { Purpose, Span } from '../../core/observer.js';
import type { Stack } from '../stacks/frames.js';
import { current, handOut, runIn } from './context.js';
import { SpanRecord, type PrimitiveRecord } from './records.js';

/** Where a span reports its changes. */
export interface SpanOwner {
  readonly leaks: FinalizationRegistry<SpanRecord>;
  enter(span: SpanRecord): void;
  /** Ends the span's present phase, and returns the time. */
  leave(span: SpanRecord, isProgress: boolean): number;
  tidy(primitive: PrimitiveRecord): void;
}

export class TrackedSpan extends SpanRecord implements Span {
  readonly #tracker: SpanOwner;
  #isGuarded = false;

  constructor(
    tracker: SpanOwner,
    primitive: PrimitiveRecord,
    phase: 'waiting' | 'holding',
    purpose: Purpose | undefined,
    stack: Stack,
  ) {
    super(primitive, phase, purpose, stack, current);
    this.#tracker = tracker;
  }

  hold(): void {
    if (this.phase !== 'waiting') return;
    this.since = this.activeAt = this.#tracker.leave(this, true);
    const { order, awaits, stack, primitive } = this;
    if (order > (primitive.newestServed?.order ?? 0))
      primitive.newestServed = { order, awaits, stack };
    this.isEarlier = false;
    this.hasWaited = true;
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
    this.suspensions = this.io = undefined;
    this.#tracker.tidy(this.primitive);
  }
}
