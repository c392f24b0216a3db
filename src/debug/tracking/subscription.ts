/** Runs the tracker and its hooks for as long as anyone wants them. */
import { shared } from '../../core/copies.js';
import { setObserver, type Subject } from '../../core/observer.js';
import { noop } from '../../core/promises.js';
import { followThreads } from '../stacks/threads.js';
import { adopt, isInUse } from './adoption.js';
import { followAwaits } from './await-sites.js';
import { followPromises } from './context.js';
import { findSubjects } from './heap-search.js';
import { followIo } from './io.js';
import { Tracker, type Subscriber } from './tracker.js';

type Follow = () => () => void;

let tracker: Tracker | undefined;
const following = /* @__PURE__ */ new Map<Follow, () => void>();

/** A runtime may lack what one of them needs. The reports then say less. */
function tryToFollow(follow: Follow): () => void {
  try {
    return follow();
  } catch {
    return noop;
  }
}

function setSubscribers(subscribers: Subscriber[]): void {
  const isOn = subscribers.length > 0;
  const wantsAwaits = subscribers.some(({ awaits }) => awaits);
  const wanted = [
    ...(subscribers.some(({ isMetrics }) => !isMetrics) ? [followPromises, followThreads] : []),
    ...(wantsAwaits ? [followAwaits, followIo] : []),
  ];
  for (const [follow, stop] of following)
    if (!wanted.includes(follow) && following.delete(follow)) stop();
  for (const follow of wanted)
    if (!following.has(follow)) following.set(follow, tryToFollow(follow));
  const newcomer = subscribers.find((subscriber) => !tracker?.subscribers.includes(subscriber));
  const hasSearched = tracker?.subscribers.some(({ findsEarlier }) => findsEarlier);
  if (!isOn && tracker !== undefined) noteLeftOver(tracker);
  tracker = isOn ? Object.assign(tracker ?? new Tracker(), { subscribers }) : undefined;
  setObserver(tracker);
  if (newcomer?.findsEarlier && (!hasSearched || newcomer.isMetrics))
    adoptEarlier(tracker!, newcomer);
}

/** The primitives that a daemon has watched from their start, with their state when it stopped. */
const leftOver = /* @__PURE__ */ new WeakMap<Subject, string>();

function noteLeftOver({ records }: Tracker): void {
  for (const primitive of records) {
    const subject = primitive.isSeenFromBirth && !primitive.isIdle ? primitive.subject : undefined;
    if (subject !== undefined) leftOver.set(subject, JSON.stringify(subject.describe()));
  }
}

/** What an earlier daemon has had its say on is left out while it stays as it is. In a test suite, that is an earlier test's. */
function adoptEarlier(into: Tracker, { isMetrics }: Subscriber): void {
  for (const subject of findSubjects()) {
    if (
      !isMetrics &&
      leftOver.has(subject) &&
      leftOver.get(subject) === JSON.stringify(subject.describe())
    )
      continue;
    if (isInUse(subject) || (isMetrics && !subject.traits.transient)) adopt(into, subject, true);
  }
}

/** The first copy of this package tracks for all. */
const first = /* @__PURE__ */ shared('tracking', () => ({
  tracker: () => tracker,
  setSubscribers,
}));

export function currentTracker(): Tracker | undefined {
  return first.tracker();
}

/** Returns what ends this subscription. */
export function subscribe(subscriber: Subscriber): () => void {
  const others = (): Subscriber[] =>
    currentTracker()?.subscribers.filter((other) => other !== subscriber) ?? [];
  first.setSubscribers([...others(), subscriber]);
  return () => first.setSubscribers(others());
}
