/** Runs the tracker and its hooks for as long as anyone wants them. */
import { shared } from '../../core/copies.js';
import { setObserver, type Subject } from '../../core/observer.js';
import { noop } from '../../core/promises.js';
import { followThreads } from '../stacks/threads.js';
import { startPulse } from '../time/pulse.js';
import { adopt } from './adoption.js';
import { followIo } from './following/io.js';
import { findSubjects, isInUse } from '../stacks/heap-search.js';
import type { Subscriber } from './subscriber.js';
import { Tracker } from './tracker.js';

/** Starts some hooks, and returns what stops them. */
type Follow = (tracker: Tracker) => () => void;

const AGE_EVERY_MS = 250;
const FOR_PROMISES: Follow[] = [
  ({ trail }) => trail.follow(),
  (tracker) => startPulse(AGE_EVERY_MS, () => tracker.age()),
  followThreads,
];
const FOR_AWAITS: Follow[] = [({ trail }) => followIo(trail)];

class Tracking {
  tracker: Tracker | undefined;
  readonly #following = new Map<Follow, () => void>();
  /** The primitives that a tracker has watched from their start, with their state when it stopped. */
  readonly #leftOver = new WeakMap<Subject, string>();

  add(subscriber: Subscriber): void {
    const tracker = (this.tracker ??= new Tracker());
    const searched = tracker.subscribers.map(({ findsEarlier }) => findsEarlier);
    this.#set(tracker, [...tracker.subscribers, subscriber]);
    if (searched.includes('all') || searched.includes(subscriber.findsEarlier)) return;
    if (subscriber.findsEarlier === 'all') this.#adoptAll(tracker);
    else if (subscriber.findsEarlier === 'in use') this.#adoptInUse(tracker);
  }

  remove(subscriber: Subscriber): void {
    const { tracker } = this;
    if (!tracker?.subscribers.includes(subscriber)) return;
    const others = tracker.subscribers.filter((other) => other !== subscriber);
    if (others.length === 0) this.#noteLeftOver(tracker);
    this.#set(tracker, others);
  }

  #set(tracker: Tracker, subscribers: Subscriber[]): void {
    const wanted: Follow[] = [
      ...(subscribers.some((one) => one.followsPromises) ? FOR_PROMISES : []),
      ...(subscribers.some(({ awaits }) => awaits) ? FOR_AWAITS : []),
    ];
    for (const [follow, stop] of this.#following)
      if (!wanted.includes(follow) && this.#following.delete(follow)) stop();
    for (const follow of wanted)
      if (!this.#following.has(follow)) this.#following.set(follow, tryToFollow(follow, tracker));
    tracker.subscribers = subscribers;
    setObserver((this.tracker = subscribers.length > 0 ? tracker : undefined));
  }

  #noteLeftOver({ records }: Tracker): void {
    for (const { isSeenFromBirth, isIdle, subject } of records)
      if (isSeenFromBirth && !isIdle && subject) this.#leftOver.set(subject, stateOf(subject));
  }

  #adoptAll(tracker: Tracker): void {
    for (const subject of findSubjects())
      if (isInUse(subject) || !subject.traits.transient) adopt(tracker, subject, true);
  }

  /**
   * Skips a primitive that an earlier daemon watched and that has not changed since. Otherwise one test would
   * report another test's leftovers.
   */
  #adoptInUse(tracker: Tracker): void {
    for (const subject of findSubjects().filter(isInUse))
      if (this.#leftOver.get(subject) !== stateOf(subject)) adopt(tracker, subject, true);
  }
}

function stateOf(subject: Subject): string {
  return JSON.stringify(subject.describe());
}

/** A runtime may lack what some hooks need. The reports then say less. */
function tryToFollow(follow: Follow, tracker: Tracker): () => void {
  try {
    return follow(tracker);
  } catch {
    return noop;
  }
}

/** The first copy of this package tracks for all. */
const tracking = /* @__PURE__ */ shared('tracking 2', () => new Tracking());

export function currentTracker(): Tracker | undefined {
  return tracking.tracker;
}

/**
 * Starts a pulse for a subscriber, and returns what stops it. The pulse runs outside any span, so that no holder
 * seems alive because of it.
 */
export function pulseFor(period: number, callback: () => void): () => void {
  return tracking.tracker!.trail.outside(() => startPulse(period, callback));
}

/** Returns what ends this subscription. */
export function subscribe(subscriber: Subscriber): () => void {
  tracking.add(subscriber);
  return () => tracking.remove(subscriber);
}
