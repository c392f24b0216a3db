/** The observer: it keeps who holds and who awaits each primitive, and judges nothing. */
import { whenCollected } from '../../core/collected.js';
import type { ErrorCode, TimeoutLines } from '../../core/errors.js';
import type {
  JobOutcome,
  KeptFailure,
  News,
  Observer,
  Purpose,
  Subject,
} from '../../core/observer.js';
import { CallSite, NO_CALL_SITE } from '../stacks/call-site.js';
import { NO_STACK, stackOfError } from '../stacks/frames.js';
import { TrackerClock } from '../time/tracker-clock.js';
import { findOld, holdWeakly, type Await } from './awaits.js';
import { CallerContext } from './caller-context.js';
import { TimeoutExplainer } from './explain.js';
import { Origins } from './following/origins.js';
import { Trail } from './following/trail.js';
import {
  PrimitiveRecord,
  type FailureRecord,
  type SpanEnding,
  type SpanRecord,
} from './records.js';
import { TrackedSpan, type SpanOwner } from './span.js';
import type { Subscriber } from './subscriber.js';

/** With more spans than this, call sites are read at once. A report would otherwise have to read them all. */
const MOST_UNREAD = 1000;
/** In one call of `age`. The rest follow in later calls. */
const MOST_PROBED = 200;

export class Tracker implements Observer, SpanOwner {
  readonly clock = new TrackerClock();
  readonly trail = new Trail();
  readonly records = new Set<PrimitiveRecord>();
  /** Rises with every change. */
  changes = 0;
  #subscribers: readonly Subscriber[] = [];
  #takesStacks = false;
  #context: CallerContext | undefined;
  #liveSpans = 0;
  /**
   * The span that ended last. It keeps its call site, which a wait that follows at once may need, as a job needs
   * that of its `put`.
   */
  #lastEnded: SpanRecord | undefined;
  readonly #explainer = new TimeoutExplainer();
  readonly #bySubject = new WeakMap<Subject, PrimitiveRecord>();

  get subscribers(): readonly Subscriber[] {
    return this.#subscribers;
  }

  set subscribers(all: readonly Subscriber[]) {
    const context = all.findLast((subscriber) => subscriber.context)?.context;
    this.#subscribers = all;
    this.#takesStacks = all.some(({ stacks }) => stacks);
    this.#context = context && new CallerContext(context);
    this.trail.origins = all.some(({ awaits }) => awaits)
      ? (this.trail.origins ?? new Origins())
      : undefined;
  }

  /** Whether reports say where holders are suspended. */
  get showsAwaits(): boolean {
    return this.trail.origins !== undefined;
  }

  now(): number {
    return this.clock.now();
  }

  wait(subject: Subject, purpose: Purpose, isExpected = false): TrackedSpan {
    const primitive = this.recordOf(subject);
    if (primitive.waits.size === 0) primitive.facts();
    const span = new TrackedSpan(this, primitive, 'waiting', purpose, this.#callSite(this.wait));
    const isForExpectedJob = span.parent?.phase === 'waiting' && span.parent.isExpected;
    span.isExpected = isExpected || isForExpectedJob;
    span.context = this.#context?.read();
    if (!span.isIdle && !span.isExpected) primitive.arrivals++;
    this.trail.noteWait();
    return this.enter(span);
  }

  hold(subject: Subject, purpose?: Purpose, isExpected = false): TrackedSpan {
    const primitive = this.recordOf(subject);
    const callSite = this.#callSite(this.hold);
    const span = this.enter(new TrackedSpan(this, primitive, 'holding', purpose, callSite));
    span.isExpected = isExpected;
    span.context = this.#context?.read();
    for (const subscriber of this.#subscribers) subscriber.heldAtOnce?.(primitive);
    this.#changed(primitive, span.since);
    return span;
  }

  tell(subject: Subject, news: News): void {
    switch (news.type) {
      case 'created':
        return this.#created(subject);
      case 'optionsGiven':
        for (const one of this.#subscribers) one.optionsGiven?.(subject, news.options, news.known);
        return;
      default:
        return this.#hear(this.recordOf(subject), news);
    }
  }

  keepFailure(subject: Subject, error: unknown): KeptFailure {
    const primitive = this.recordOf(subject);
    const failure: FailureRecord = { primitive, error, since: this.now(), state: 'kept' };
    const become = (state: FailureRecord['state']): void => {
      if (failure.state !== 'kept') return;
      failure.state = state;
      for (const subscriber of this.#subscribers) subscriber.failureChanged?.(failure);
    };
    become('kept');
    return { read: () => become('read'), abandon: () => become('abandoned') };
  }

  explainer(subject: Subject): () => TimeoutLines | undefined {
    const caller = this.#callSite(this.explainer);
    const primitives = [...(subject.traits.limits ?? []), subject].flatMap(
      (one) => this.#bySubject.get(one) ?? [],
    );
    return () => this.#explainer.explain(caller.read(), primitives, this);
  }

  whileBlocked(): void {
    for (const subscriber of this.#subscribers) subscriber.whileBlocked?.();
  }

  /** Brings the signs of life up to date. Call it before each round of reports. */
  tick(): void {
    const time = this.now();
    this.trail.origins?.refill(time - this.trail.roughNow);
    this.trail.roughNow = time;
    for (const primitive of this.records) {
      primitive.dropStandIns();
      for (let span = primitive.holds.peek(); span; span = span.next)
        if (span.io) sampleIo(span, time);
    }
  }

  /** Reads the stacks of all that has lasted, so that the tracker keeps nothing of the program alive. */
  age(): void {
    const old: Await[] = [];
    this.#forgetLastEnded();
    for (const primitive of this.records) {
      primitive.readCallSites();
      for (const line of [primitive.holds, primitive.waits]) {
        for (let span = line.peek(); span; span = span.next) {
          span.callSite.read();
          if (span.pending !== undefined && old.length < MOST_PROBED) findOld(span.pending, old);
        }
      }
    }
    holdWeakly(old);
  }

  enter<S extends SpanRecord>(span: S): S {
    const { primitive } = span;
    if (primitive.isTransient) this.records.add(primitive);
    (span.phase === 'waiting' ? primitive.waits : primitive.holds).push(span);
    this.#liveSpans++;
    this.changes++;
    return span;
  }

  leave(span: SpanRecord, ending: SpanEnding): number {
    const { primitive } = span;
    const time = this.now();
    const isWait = span.phase === 'waiting';
    (isWait ? primitive.waits : primitive.holds).remove(span);
    this.#liveSpans--;
    const times = isWait ? primitive.waitTimes : primitive.holdTimes;
    if (!span.isEarlier) {
      times.count++;
      times.totalMs += time - span.since;
      times.maxMs = Math.max(times.maxMs, time - span.since);
    }
    if (ending === 'timed_out' || ending === 'aborted') primitive.noteGaveUp(span, time);
    for (const subscriber of this.#subscribers) subscriber.left?.(span, time, ending);
    this.#changed(primitive, ending === 'granted' || ending === 'released' ? time : undefined);
    return time;
  }

  ended(span: SpanRecord): void {
    const { primitive } = span;
    this.#forgetLastEnded();
    this.#lastEnded = span;
    if (!primitive.isTransient || !primitive.isIdle) return;
    this.records.delete(primitive);
    primitive.newestServed = primitive.gaveUp = undefined;
  }

  leaked(span: SpanRecord): void {
    span.isLeaked = true;
    for (const subscriber of this.#subscribers) subscriber.leaked?.(span);
  }

  recordOf(subject: Subject): PrimitiveRecord {
    return this.#bySubject.get(subject) ?? this.#open(subject, NO_CALL_SITE);
  }

  /** A promise in a user's cache keeps its span, and an unread call site would keep the callers' objects. */
  #forgetLastEnded(): void {
    if (this.#lastEnded !== undefined) this.#lastEnded.callSite = NO_CALL_SITE;
    this.#lastEnded = undefined;
  }

  #created(subject: Subject): void {
    // A part of a primitive takes its place of creation from the whole.
    if (subject.traits.partOf !== undefined) return;
    const primitive = this.#open(subject, this.#callSite(this.tell));
    primitive.creation.read();
    primitive.isSeenFromBirth = true;
    if (subject.traits.isNested) primitive.madeIn = this.trail.current;
  }

  #hear(
    primitive: PrimitiveRecord,
    news: Exclude<News, { type: 'created' | 'optionsGiven' }>,
  ): void {
    switch (news.type) {
      case 'moved':
        if (primitive.waits.size > 0) primitive.facts();
        return this.#changed(primitive, this.now());
      case 'refused':
        return this.#refused(primitive, news.error.code, news.span);
      case 'itemPut':
        primitive.items ??= { putAt: NO_CALL_SITE };
        // Only a backlog needs the producer's line, and a sample finds it.
        if (++primitive.arrivals % 8 === 0) primitive.items.putAt = this.#callSite(this.tell);
        return;
      case 'itemAsked':
        primitive.items ??= { putAt: NO_CALL_SITE };
        primitive.items.lastRead = { callSite: this.#callSite(this.tell), time: this.now() };
        return;
      case 'jobEnded':
        if (news.outcome === 'completed') primitive.failing = undefined;
        return this.#jobEnded(primitive, news.outcome);
      case 'retrying':
        this.#noteRetry(primitive, news.error);
        return this.#jobEnded(primitive, 'retried');
      case 'retriesOver':
        primitive.failing = undefined;
    }
  }

  #refused(primitive: PrimitiveRecord, lastCode: ErrorCode, wait: unknown): void {
    const whole = this.recordOf(primitive.subject!.traits.partOf ?? primitive.subject!);
    const count = (whole.refusals?.count ?? 0) + 1;
    const lastCall = wait instanceof TrackedSpan ? wait.callSite : this.#callSite(this.tell);
    whole.refusals = { count, lastCode, lastCall, lastBy: primitive };
    for (const subscriber of this.#subscribers) subscriber.refused?.(primitive);
  }

  #noteRetry(primitive: PrimitiveRecord, error: unknown): void {
    const lastAt = this.now();
    const { since = lastAt, count = 0 } = primitive.failing ?? {};
    const thrownAt = this.#takesStacks ? stackOfError(error) : NO_STACK;
    primitive.failing = { since, lastAt, count: count + 1, errorClass: classOf(error), thrownAt };
  }

  #jobEnded(primitive: PrimitiveRecord, outcome: JobOutcome | 'retried'): void {
    for (const subscriber of this.#subscribers) subscriber.jobEnded?.(primitive, outcome);
  }

  #changed(primitive: PrimitiveRecord, movedAt: number | undefined): void {
    if (movedAt !== undefined) primitive.noteMove(movedAt);
    this.changes++;
    if (primitive.isStalled) for (const one of this.#subscribers) one.stallChanged?.();
  }

  /** `method` is the one that the primitive has called. */
  #callSite(method: (...args: never[]) => unknown): CallSite {
    if (!this.#takesStacks) return NO_CALL_SITE;
    const callSite = new CallSite(method);
    if (this.#liveSpans > MOST_UNREAD) callSite.read();
    return callSite;
  }

  #open(subject: Subject, callSite: CallSite): PrimitiveRecord {
    const { partOf } = subject.traits;
    const primitive = new PrimitiveRecord(subject, callSite, partOf && this.recordOf(partOf));
    this.#bySubject.set(subject, primitive);
    if (!primitive.isTransient) {
      this.records.add(primitive);
      whenCollected(subject, dropIfIdle.bind(undefined, new WeakRef(this), new WeakRef(primitive)));
    }
    return primitive;
  }
}

/** The primitive is collected. Both references are weak, since the records of a stopped tracker may lead to it. */
function dropIfIdle(tracker: WeakRef<Tracker>, record: WeakRef<PrimitiveRecord>): void {
  const primitive = record.deref();
  primitive?.dropStandIns();
  if (primitive?.isIdle) tracker.deref()?.records.delete(primitive);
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
  const bytes = holder.io!.reduce((sum, io) => sum + io.bytes(), 0);
  if (bytes === holder.bytes) return;
  holder.bytes = bytes;
  holder.touch(time);
}
