/** The span that a primitive gets while debugging is on. It keeps its record up to date. */
import { forgetCollected, whenCollected } from '../../core/collected.js';
import type { Purpose, Span } from '../../core/observer.js';
import type { CallSite } from '../stacks/call-site.js';
import type { Trail } from './following/trail.js';
import { SpanRecord, type PrimitiveRecord, type SpanEnding } from './records.js';

/** Where a span reports its changes. */
export interface SpanOwner {
  readonly trail: Trail;
  now(): number;
  enter(span: SpanRecord): void;
  /** Ends the span's present phase, and returns the time. */
  leave(span: SpanRecord, ending: SpanEnding): number;
  ended(span: SpanRecord): void;
  /** Its permit was collected unreleased. */
  leaked(span: SpanRecord): void;
}

/** A timeout may also come as the reason of a signal, as from `AbortSignal.timeout` or a dual call. */
function isTimeout(reason: unknown): boolean {
  try {
    return (reason as Error | undefined)?.name === 'TimeoutError';
  } catch {
    return false;
  }
}

export class TrackedSpan extends SpanRecord implements Span {
  readonly #tracker: SpanOwner;
  #isGuarded = false;

  constructor(
    tracker: SpanOwner,
    primitive: PrimitiveRecord,
    phase: 'waiting' | 'holding',
    purpose: Purpose | undefined,
    callSite: CallSite,
  ) {
    super(primitive, phase, purpose, callSite, tracker.trail.current, tracker.now());
    this.#tracker = tracker;
  }

  hold(): void {
    if (this.phase !== 'waiting') return;
    this.since = this.activeAt = this.#tracker.leave(this, 'granted');
    const { order, awaits, callSite, primitive } = this;
    if (order > (primitive.newestServed?.order ?? 0))
      primitive.newestServed = { order, awaits, callSite };
    this.isEarlier = this.hasResumed = false;
    this.phase = 'holding';
    this.#tracker.enter(this);
  }

  succeed(): void {
    this.#end('granted');
  }

  fail(reason: unknown, hasGivenUp: boolean): void {
    if (this.phase !== 'waiting') return;
    this.#end(!hasGivenUp ? 'refused' : isTimeout(reason) ? 'timed_out' : 'aborted');
  }

  end(): void {
    this.#end(this.phase === 'holding' ? 'released' : 'withdrawn');
  }

  run<T>(fn: () => T): T {
    this.runsFunction = true;
    return this.#tracker.trail.run(this, fn);
  }

  handOut(promise: Promise<unknown>, holds = false): void {
    this.isAwaited = false;
    this.coversAwaiter = holds;
    this.#tracker.trail.handOut(promise, this);
  }

  guard(permit: object): void {
    this.#isGuarded = true;
    whenCollected(permit, TrackedSpan.#onLeak.bind(undefined, new WeakRef(this)), this);
  }

  /** The reference is weak, since the spans of a stopped tracker may lead to the permit. */
  static #onLeak(reference: WeakRef<TrackedSpan>): void {
    const span = reference.deref();
    if (span !== undefined) span.#tracker.leaked(span);
  }

  #end(ending: SpanEnding): void {
    if (this.phase === 'ended') return;
    if (this.#isGuarded) forgetCollected(this);
    this.#tracker.leave(this, ending);
    this.phase = 'ended';
    this.pending?.clear();
    this.pending = this.io = undefined;
    this.#tracker.ended(this);
  }
}
