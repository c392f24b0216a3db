/** The observer: it keeps who holds and who awaits each primitive, and judges nothing. */
import { now } from '../../core/clock.js';
import { setObserver, type Observer, type Purpose, type Subject } from '../../core/observer.js';
import { callSite } from './call-site.js';
import { disownLatest, followPromises } from './context.js';
import { Dossier } from './records.js';
import { TrackedSpan } from './span.js';

/** A user of the tracker: the daemon, or a trace. */
export interface Subscriber {
  readonly stacks: boolean;
  /** A span's wait or hold has ended. */
  left?(span: TrackedSpan, time: number): void;
  /** A primitive that was reported as stalled has changed. */
  stirred?(): void;
  leaked?(span: TrackedSpan): void;
  pulse?(): void;
}

export class Tracker implements Observer {
  readonly dossiers = new Set<Dossier>();
  readonly leaks = new FinalizationRegistry<TrackedSpan>((span) => {
    span.isLeaked = true;
    for (const subscriber of this.subscribers) subscriber.leaked?.(span);
  });
  subscribers: Subscriber[] = [];
  /** Rises with every change. */
  changes = 0;
  readonly #bySubject = new WeakMap<Subject, Dossier>();
  readonly #collected = new FinalizationRegistry<Dossier>((dossier) => {
    if (dossier.isIdle) this.dossiers.delete(dossier);
  });

  created(subject: Subject): void {
    // A part of a primitive takes its place of creation from the whole.
    if (subject.traits.partOf === undefined) this.#open(subject, this.#site());
  }

  wait(subject: Subject, purpose: Purpose): TrackedSpan {
    const dossier = this.#dossierOf(subject);
    if (dossier.waits.size === 0) dossier.facts();
    return this.enter(new TrackedSpan(this, dossier, 'waiting', purpose, this.#site()));
  }

  hold(subject: Subject, purpose?: Purpose): TrackedSpan {
    const span = this.enter(
      new TrackedSpan(this, this.#dossierOf(subject), 'holding', purpose, this.#site()),
    );
    this.#changed(span.dossier, span.since);
    return span;
  }

  progress(subject: Subject): void {
    const dossier = this.#dossierOf(subject);
    if (dossier.waits.size > 0) dossier.facts();
    this.#changed(dossier, now());
  }

  ownPromise(): void {
    disownLatest();
  }

  pulse(): void {
    for (const subscriber of this.subscribers) subscriber.pulse?.();
  }

  enter(span: TrackedSpan): TrackedSpan {
    const { dossier } = span;
    if (dossier.isTransient) this.dossiers.add(dossier);
    (span.phase === 'waiting' ? dossier.waits : dossier.holds).push(span);
    this.changes++;
    return span;
  }

  /** Ends the span's present phase, and returns the time. */
  leave(span: TrackedSpan, isProgress: boolean): number {
    const { dossier } = span;
    const time = now();
    const isWait = span.phase === 'waiting';
    (isWait ? dossier.waits : dossier.holds).remove(span);
    const times = isWait ? dossier.waitTimes : dossier.holdTimes;
    times.count++;
    times.totalMs += time - span.since;
    times.maxMs = Math.max(times.maxMs, time - span.since);
    for (const subscriber of this.subscribers) subscriber.left?.(span, time);
    this.#changed(dossier, isProgress ? time : dossier.movedAt);
    return time;
  }

  tidy(dossier: Dossier): void {
    if (dossier.isTransient && dossier.isIdle) this.dossiers.delete(dossier);
  }

  #changed(dossier: Dossier, movedAt: number): void {
    dossier.movedAt = movedAt;
    this.changes++;
    if (dossier.isStalled) for (const subscriber of this.subscribers) subscriber.stirred?.();
  }

  #site(): string | undefined {
    return this.subscribers.some(wantsStacks) ? callSite() : undefined;
  }

  #dossierOf(subject: Subject): Dossier {
    return this.#bySubject.get(subject) ?? this.#open(subject, undefined);
  }

  #open(subject: Subject, site: string | undefined): Dossier {
    const { partOf } = subject.traits;
    const dossier = new Dossier(subject, site, partOf && this.#dossierOf(partOf));
    this.#bySubject.set(subject, dossier);
    if (!dossier.isTransient) {
      this.dossiers.add(dossier);
      this.#collected.register(subject, dossier);
    }
    return dossier;
  }
}

function wantsStacks(subscriber: Subscriber): boolean {
  return subscriber.stacks;
}

let running: { tracker: Tracker; stopFollowing: () => void } | undefined;

export function currentTracker(): Tracker | undefined {
  return running?.tracker;
}

/** Tracks for as long as anyone subscribes. Returns what ends this subscription. */
export function subscribe(subscriber: Subscriber): () => void {
  running ??= { tracker: new Tracker(), stopFollowing: followPromises() };
  const { tracker, stopFollowing } = running;
  tracker.subscribers = [...tracker.subscribers, subscriber];
  setObserver(tracker);
  return () => {
    if (!tracker.subscribers.includes(subscriber)) return;
    tracker.subscribers = tracker.subscribers.filter((other) => other !== subscriber);
    if (tracker.subscribers.length > 0) return;
    stopFollowing();
    setObserver((running = undefined));
  };
}
