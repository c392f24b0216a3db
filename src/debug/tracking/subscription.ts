/** Runs the tracker and its hooks for as long as anyone wants them. */
import { shared } from '../../core/copies.js';
import { setObserver } from '../../core/observer.js';
import { noop } from '../../core/promises.js';
import { followAwaits } from './await-sites.js';
import { followPromises } from './context.js';
import { followIo } from './io.js';
import { followThreads } from './threads.js';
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
    ...(isOn ? [followPromises, followThreads] : []),
    ...(wantsAwaits ? [followAwaits, followIo] : []),
  ];
  for (const [follow, stop] of following)
    if (!wanted.includes(follow) && following.delete(follow)) stop();
  for (const follow of wanted)
    if (!following.has(follow)) following.set(follow, tryToFollow(follow));
  tracker = isOn ? Object.assign(tracker ?? new Tracker(), { subscribers }) : undefined;
  setObserver(tracker);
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
