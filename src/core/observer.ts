/**
 * The seam between primitives and the debug daemon. Primitives report through `observer`, which
 * is undefined while debugging is off. Nothing here knows what is done with the reports.
 */

import { shared } from './copies.js';
import { quote } from './text.js';

/** A primitive's state, for reports. It never holds users' items or arguments. */
export interface Facts {
  [fact: string]: unknown;
  /** The clock alone will end the present waits, so they are no stall. */
  excused?: boolean;
  /** Other threads or machines may hold it too, out of this thread's sight. */
  shared?: boolean;
  /** How many callers hold it, where it can be held. Across threads or machines, how many permits. */
  holding?: number;
  /** How many callers wait for it, in this thread. */
  waiting?: number;
}

export interface Traits {
  /** Its holders are jobs or calls, which are reported when they run long. */
  timed?: boolean;
  /** It lives for one key, task or run: listed only while in use. */
  transient?: boolean;
  /** Its waiters are served in turns rather than in order, so being overtaken means nothing. */
  takesTurns?: boolean;
  /** Its waiters need every holder to leave, so one that is stuck is enough. */
  needsAll?: boolean;
  /** It lies inside the task that made it, and is shown there. */
  isNested?: boolean;
  /** It is a function, which only passes its calls on. A cycle does not list it. */
  isFunction?: boolean;
  /** The one function that all its holders run. */
  fn?: unknown;
  /** The `semaphore` and `rate` that its work waits for. */
  limits?: Subject[];
  /** The primitive that it is part of, whose totals it adds to. */
  partOf?: Subject;
  /** What keeps it from serving its waiters now, if anything. It becomes the `cause` of a timeout. */
  trouble?: () => unknown;
}

/** One caller in line, for an observer that was not there when it came. */
export interface EarlierWaiter {
  readonly purpose: Purpose;
  readonly expected: boolean;
  /** The function that it waits to run. */
  readonly fn: unknown;
  /** The object whose `span` is the waiter's. */
  readonly owner: { span: Span | undefined };
}

export interface WaiterSource {
  earlierWaiters(): Iterable<EarlierWaiter>;
}

/** A primitive as errors and reports see it. */
export class Subject {
  declare readonly kind: string;
  declare readonly name: string | undefined;
  declare readonly describe: () => Facts;
  declare readonly traits: Traits;
  /** Its lines. */
  declare readonly lines: WaiterSource[];

  constructor(kind: string, name: string | undefined, describe: () => Facts, traits: Traits = {}) {
    this.kind = kind;
    this.name = name;
    this.describe = describe;
    this.traits = traits;
    this.lines = [];
    if (observer === undefined) seam.hasUnobserved = true;
    else observer.created(this);
  }

  toString(): string {
    return this.name === undefined ? this.kind : `${this.kind} ${quote(this.name)}`;
  }
}

export interface Purpose {
  readonly weight?: number;
  /** What is awaited, where the primitive has several kinds of wait: "room", "value 5". */
  readonly awaits?: string;
  /** Waiting is this caller's normal state, as for the consumer of an empty queue. */
  readonly idle?: boolean;
  /** The caller's thread is blocked meanwhile. */
  readonly blocking?: boolean;
  /** What the caller is to its primitive: "reader", or the name of a task. */
  readonly role?: string;
  /** The user's arguments, where the user asked for them. */
  readonly args?: string;
  /** The work whose result is awaited, where several callers share it. */
  readonly joins?: SharedWork;
}

/** Whoever runs the work keeps `span` up to date. */
export interface SharedWork {
  span: Span | undefined;
}

/** The caller's options, as far as they concern the daemon. */
export interface Expectation {
  readonly expected?: boolean | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** One caller's use of a primitive: a wait, a hold, or a wait and then a hold. */
export interface Span {
  /** The wait succeeded, and the caller now holds the primitive. */
  hold(): void;
  /** The wait succeeded, and there is nothing to hold. */
  succeed(): void;
  /** The wait was cancelled, or the hold is over. */
  end(): void;
  /** Runs `fn` so that the waits that it starts are charged to this span. */
  run<T>(fn: () => T): T;
  /** Names the promise that the caller got. With `holds`, code that awaits it is the holder. */
  handOut(promise: Promise<unknown>, holds?: boolean): void;
  /** Reports a leak if `permit` is collected before the span ends. */
  guard(permit: object): void;
}

/** A failure that is kept for a caller who may never come. */
export interface KeptFailure {
  /** A caller has got it. */
  read(): void;
  /** No caller is to be expected any more. */
  abandon(): void;
}

export type JobOutcome = 'completed' | 'failed' | 'cancelled';

export interface Observer {
  created(subject: Subject): void;
  wait(subject: Subject, purpose: Purpose, options?: Expectation): Span;
  hold(subject: Subject, purpose?: Purpose): Span;
  /** The subject moved in a way that no span shows, as when a counter rises. */
  progress(subject: Subject): void;
  failed(subject: Subject, error: unknown): KeptFailure;
  /** An item has come into a queue of items, or a consumer has come for one. */
  itemPut(subject: Subject): void;
  itemAsked(subject: Subject): void;
  /** An attempt has failed, and will be repeated. */
  retrying(subject: Subject, error: unknown): void;
  jobEnded(subject: Subject, outcome: JobOutcome): void;
  /** A run of failed attempts is over, as when no job is left. */
  retriesOver(subject: Subject): void;
  /** A call was given `options`, of which only the `known` have an effect. */
  optionsGiven(subject: Subject, options: object, known: readonly string[]): void;
  /** Waits on this signal are part of one that is `expected`. */
  expect(signal: AbortSignal): void;
  /** Notes the caller's line. Returns what names that line, and the oldest holder's, for an error. */
  explainer(subject: Subject): (state: Facts | undefined) => string;
  /** The promise that was just made stands for one of our own waits. */
  ownPromise(): void;
  /** Runs `chain`, whose handlers are our own, and so do not mean that anybody awaits those promises. */
  ownHandlers(chain: () => void): void;
  /** The timer that was just made is one of our own. */
  ownTimer(handle: unknown): void;
  /** Lets the daemon look around from a blocked thread, where its timer cannot fire. */
  whileBlocked(): void;
}

export let observer: Observer | undefined;

const seam = shared('observer', () => ({
  current: undefined as Observer | undefined,
  /** One for each copy of this package. */
  followers: [] as (() => void)[],
  /** By these, the primitives that exist can be found on the heap. */
  prototypes: [] as object[],
  hasUnobserved: false,
}));
seam.followers.push(() => (observer = seam.current));
seam.prototypes.push(Subject.prototype);
observer = seam.current;

/** The prototypes to look for. None if the present observer has seen every primitive being made. */
export function prototypesOfUnobserved(): object[] {
  return seam.hasUnobserved ? seam.prototypes : [];
}

export function setObserver(next: Observer | undefined): void {
  seam.hasUnobserved ||= seam.current !== undefined && next !== seam.current;
  seam.current = next;
  for (const follow of seam.followers) follow();
}

export function within<T>(span: Span | undefined, fn: () => T): T {
  return span === undefined ? fn() : span.run(fn);
}

export function unseen(chain: () => void): void {
  if (observer === undefined) chain();
  else observer.ownHandlers(chain);
}
