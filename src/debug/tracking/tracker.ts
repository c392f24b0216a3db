/** The observer: it keeps who holds and who awaits each primitive, and judges nothing. */
import { now } from '../../core/clock.js';
import { shared } from '../../core/copies.js';
import {
  setObserver,
  type KeptFailure,
  type Observer,
  type Purpose,
  type Subject,
} from '../../core/observer.js';
import { callSite } from './call-site.js';
import { followPromises, ignoreLatestPromise, setRoughNow } from './context.js';
import { PrimitiveRecord, type FailureRecord, type SpanRecord } from './records.js';
import { TrackedSpan, type SpanOwner } from './span.js';

/** A user of the tracker: the daemon, or a trace. */
export interface Subscriber {
  readonly stacks: boolean;
  /** A span's wait or hold has ended. */
  left?(span: SpanRecord, time: number): void;
  /** A primitive that was reported as stalled has changed. */
  stallChanged?(): void;
  leaked?(span: SpanRecord): void;
  /** A failure was kept, or its state has changed. */
  failureChanged?(failure: FailureRecord): void;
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
  readonly #bySubject = new WeakMap<Subject, PrimitiveRecord>();
  readonly #collected = new FinalizationRegistry<PrimitiveRecord>((primitive) => {
    if (primitive.isIdle) this.records.delete(primitive);
  });

  created(subject: Subject): void {
    // A part of a primitive takes its place of creation from the whole.
    if (subject.traits.partOf === undefined) this.#open(subject, this.#site());
  }

  wait(subject: Subject, purpose: Purpose): TrackedSpan {
    const primitive = this.#recordOf(subject);
    if (primitive.waits.size === 0) primitive.facts();
    return this.enter(new TrackedSpan(this, primitive, 'waiting', purpose, this.#site()));
  }

  hold(subject: Subject, purpose?: Purpose): TrackedSpan {
    const span = this.enter(
      new TrackedSpan(this, this.#recordOf(subject), 'holding', purpose, this.#site()),
    );
    this.#changed(span.primitive, span.since);
    return span;
  }

  progress(subject: Subject): void {
    const primitive = this.#recordOf(subject);
    if (primitive.waits.size > 0) primitive.facts();
    this.#changed(primitive, now());
  }

  failed(subject: Subject, error: unknown): KeptFailure {
    const failure: FailureRecord = {
      primitive: this.#recordOf(subject),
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

  /** Tells it the time, so that it need not read the clock for each promise. */
  tick(time: number): void {
    setRoughNow(time);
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
    times.count++;
    times.totalMs += time - span.since;
    times.maxMs = Math.max(times.maxMs, time - span.since);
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

  #site(): string | undefined {
    return this.subscribers.some(wantsStacks) ? callSite() : undefined;
  }

  #recordOf(subject: Subject): PrimitiveRecord {
    return this.#bySubject.get(subject) ?? this.#open(subject, undefined);
  }

  #open(subject: Subject, site: string | undefined): PrimitiveRecord {
    const { partOf } = subject.traits;
    const primitive = new PrimitiveRecord(subject, site, partOf && this.#recordOf(partOf));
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

const state = /* @__PURE__ */ shared('tracker', () => ({
  running: undefined as { tracker: Tracker; stopFollowing: () => void } | undefined,
}));

export function currentTracker(): Tracker | undefined {
  return state.running?.tracker;
}

/** Tracks for as long as anyone subscribes. Returns what ends this subscription. */
export function subscribe(subscriber: Subscriber): () => void {
  state.running ??= { tracker: new Tracker(), stopFollowing: followPromises() };
  const { tracker, stopFollowing } = state.running;
  tracker.subscribers = [...tracker.subscribers, subscriber];
  setObserver(tracker);
  return () => {
    if (!tracker.subscribers.includes(subscriber)) return;
    tracker.subscribers = tracker.subscribers.filter((other) => other !== subscriber);
    if (tracker.subscribers.length > 0) return;
    stopFollowing();
    setObserver((state.running = undefined));
  };
}
