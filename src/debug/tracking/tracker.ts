/** The observer: it keeps who holds and who awaits each primitive, and judges nothing. */
import { now } from '../../core/clock.js';
import type {
  Expectation,
  Facts,
  JobOutcome,
  KeptFailure,
  Observer,
  Purpose,
  Subject,
} from '../../core/observer.js';
import { callerStack, NO_STACK, stackOfError, type Stack } from '../stacks/frames.js';
import { current, ignoreLatestPromise, setRoughNow, withoutAwaiting } from './context.js';
import { explainTimeout } from './explain.js';
import { ignoreTimer } from './io.js';
import { PrimitiveRecord, type FailureRecord, type SpanRecord } from './records.js';
import { TrackedSpan, type SpanOwner } from './span.js';

/** A user of the tracker: the daemon, a trace, or metrics. */
export interface Subscriber {
  readonly stacks: boolean;
  /** Whether it wants to know where holders are suspended, and on what. */
  readonly awaits?: boolean;
  /** It only counts, and so needs no promise hook. */
  readonly isMetrics?: boolean;
  /** Whether to look for the primitives that were in use before. Metrics get the idle ones too. */
  readonly findsEarlier?: boolean;
  jobEnded?(primitive: PrimitiveRecord, outcome: JobOutcome | 'retried'): void;
  /** A span's wait or hold has ended. */
  left?(span: SpanRecord, time: number): void;
  /** A primitive that was reported as stalled has changed. */
  stallChanged?(): void;
  leaked?(span: SpanRecord): void;
  /** A failure was kept, or its state has changed. */
  failureChanged?(failure: FailureRecord): void;
  optionsGiven?(subject: Subject, options: object, known: readonly string[]): void;
  whileBlocked?(): void;
}

export class Tracker implements Observer, SpanOwner {
  readonly records = new Set<PrimitiveRecord>();
  readonly leaks = new FinalizationRegistry<SpanRecord>((span) => {
    span.isLeaked = true;
    for (const subscriber of this.subscribers) subscriber.leaked?.(span);
  });
  subscribers: Subscriber[] = [];
  /** Rises with every change. */
  changes = 0;
  readonly #expected = new WeakSet<AbortSignal>();
  readonly #bySubject = new WeakMap<Subject, PrimitiveRecord>();
  readonly #collected = new FinalizationRegistry<PrimitiveRecord>((primitive) => {
    if (primitive.isIdle) this.records.delete(primitive);
  });

  created(subject: Subject): void {
    // A part of a primitive takes its place of creation from the whole.
    if (subject.traits.partOf !== undefined) return;
    const primitive = this.#open(subject, this.#stack());
    primitive.isSeenFromBirth = true;
    if (subject.traits.isNested) primitive.madeIn = current;
  }

  wait(subject: Subject, purpose: Purpose, options?: Expectation): TrackedSpan {
    const primitive = this.recordOf(subject);
    if (primitive.waits.size === 0) primitive.facts();
    const span = new TrackedSpan(this, primitive, 'waiting', purpose, this.#stack());
    const isForExpectedJob = span.parent?.phase === 'waiting' && span.parent.isExpected;
    span.isExpected =
      options?.expected === true ||
      this.#expected.has(options?.signal as AbortSignal) ||
      isForExpectedJob;
    if (!span.isIdle && !span.isExpected) primitive.arrivals++;
    return this.enter(span);
  }

  hold(subject: Subject, purpose?: Purpose): TrackedSpan {
    const span = this.enter(
      new TrackedSpan(this, this.recordOf(subject), 'holding', purpose, this.#stack()),
    );
    this.#changed(span.primitive, span.since);
    return span;
  }

  progress(subject: Subject): void {
    const primitive = this.recordOf(subject);
    if (primitive.waits.size > 0) primitive.facts();
    this.#changed(primitive, now());
  }

  failed(subject: Subject, error: unknown): KeptFailure {
    const failure: FailureRecord = {
      primitive: this.recordOf(subject),
      error,
      since: now(),
      state: 'kept',
    };
    const become = (state: FailureRecord['state']): void => {
      if (failure.state !== 'kept') return;
      failure.state = state;
      for (const subscriber of this.subscribers) subscriber.failureChanged?.(failure);
    };
    become('kept');
    return { read: () => become('read'), abandon: () => become('abandoned') };
  }

  itemPut(subject: Subject): void {
    const primitive = this.recordOf(subject);
    const items = (primitive.items ??= { putAt: NO_STACK });
    // Only a backlog needs the producer's line, and a sample finds it.
    if (++primitive.arrivals % 8 === 0) items.putAt = this.#stack();
  }

  itemAsked(subject: Subject): void {
    const items = (this.recordOf(subject).items ??= { putAt: NO_STACK });
    items.lastRead = { stack: this.#stack(), time: now() };
  }

  retrying(subject: Subject, error: unknown): void {
    const primitive = this.recordOf(subject);
    const { since = now(), count = 0 } = primitive.failing ?? {};
    const thrownAt = this.subscribers.some(wantsStacks) ? stackOfError(error) : NO_STACK;
    primitive.failing = {
      since,
      lastAt: now(),
      count: count + 1,
      errorClass: classOf(error),
      thrownAt,
    };
    this.jobEnded(subject, 'retried');
  }

  jobEnded(subject: Subject, outcome: JobOutcome | 'retried'): void {
    const primitive = this.recordOf(subject);
    if (outcome === 'completed') primitive.failing = undefined;
    for (const subscriber of this.subscribers) subscriber.jobEnded?.(primitive, outcome);
  }

  retriesOver(subject: Subject): void {
    this.recordOf(subject).failing = undefined;
  }

  optionsGiven(subject: Subject, options: object, known: readonly string[]): void {
    for (const subscriber of this.subscribers) subscriber.optionsGiven?.(subject, options, known);
  }

  expect(signal: AbortSignal): void {
    this.#expected.add(signal);
  }

  explainer(subject: Subject): (state: Facts | undefined) => string {
    const stack = this.#stack();
    const primitives = [...(subject.traits.limits ?? []), subject].flatMap(
      (one) => this.#bySubject.get(one) ?? [],
    );
    return (state) =>
      `${state ? ` (${state.holding} holding, ${state.waiting} waiting)` : ''}${explainTimeout(stack, primitives)}`;
  }

  /** Tells it the time, so that it need not read the clock for each promise. */
  tick(time: number): void {
    setRoughNow(time);
    for (const primitive of this.records) {
      primitive.dropStandIns();
      for (let span = primitive.holds.peek(); span; span = span.next)
        if (span.io) sampleIo(span, time);
    }
  }

  ownTimer(handle: unknown): void {
    ignoreTimer(handle);
  }

  ownHandlers(chain: () => void): void {
    withoutAwaiting(chain);
  }

  ownPromise(): void {
    ignoreLatestPromise();
  }

  whileBlocked(): void {
    for (const subscriber of this.subscribers) subscriber.whileBlocked?.();
  }

  enter<S extends SpanRecord>(span: S): S {
    const { primitive } = span;
    if (primitive.isTransient) this.records.add(primitive);
    (span.phase === 'waiting' ? primitive.waits : primitive.holds).push(span);
    this.changes++;
    return span;
  }

  leave(span: SpanRecord, isProgress: boolean): number {
    const { primitive } = span;
    const time = now();
    const isWait = span.phase === 'waiting';
    (isWait ? primitive.waits : primitive.holds).remove(span);
    const times = isWait ? primitive.waitTimes : primitive.holdTimes;
    if (!span.isEarlier) {
      times.count++;
      times.totalMs += time - span.since;
      times.maxMs = Math.max(times.maxMs, time - span.since);
    }
    for (const subscriber of this.subscribers) subscriber.left?.(span, time);
    this.#changed(primitive, isProgress ? time : primitive.movedAt);
    return time;
  }

  tidy(primitive: PrimitiveRecord): void {
    if (primitive.isTransient && primitive.isIdle) this.records.delete(primitive);
  }

  #changed(primitive: PrimitiveRecord, movedAt: number): void {
    primitive.movedAt = movedAt;
    this.changes++;
    if (primitive.isStalled) for (const subscriber of this.subscribers) subscriber.stallChanged?.();
  }

  #stack(): Stack {
    return this.subscribers.some(wantsStacks) ? callerStack(this.#stack) : NO_STACK;
  }

  recordOf(subject: Subject): PrimitiveRecord {
    return this.#bySubject.get(subject) ?? this.#open(subject, NO_STACK);
  }

  #open(subject: Subject, stack: Stack): PrimitiveRecord {
    const { partOf } = subject.traits;
    const primitive = new PrimitiveRecord(subject, stack, partOf && this.recordOf(partOf));
    this.#bySubject.set(subject, primitive);
    if (!primitive.isTransient) {
      this.records.add(primitive);
      this.#collected.register(subject, primitive);
    }
    return primitive;
  }
}

function wantsStacks(subscriber: Subscriber): boolean {
  return subscriber.stacks;
}

/** The message may hold users' data, so only the class is told. */
function classOf(error: unknown): string {
  try {
    return error instanceof Object ? String(error.constructor.name) : typeof error;
  } catch {
    return 'object';
  }
}

/** A holder whose bytes flow is at work, though none of its code may run. */
function sampleIo(holder: SpanRecord, time: number): void {
  const bytes = [...holder.io!].reduce((sum, io) => sum + io.bytes(), 0);
  if (bytes === holder.bytes) return;
  holder.bytes = bytes;
  holder.touch(time);
}
