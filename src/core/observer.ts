/**
 * The seam between primitives and the debug daemon. Primitives report through `observer`, which
 * is undefined while debugging is off. Nothing here knows what is done with the reports.
 */

import { shared } from './copies.js';
import type { TimeoutLines, WaitwiseError } from './errors.js';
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
  /** For a primitive in shared memory, the ids of the threads that hold it. */
  heldByThreads?: number[];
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
  /** It lets calls start, and nobody holds it afterwards, as with a rate. */
  isGate?: boolean;
  /** The one function that all its holders run. */
  fn?: unknown;
  /** What its holders run, where each has its own function. A permit from `acquire` runs none. */
  running?: () => RunningFunction[];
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
  /** Resolves the promise that its caller waits for. */
  readonly resolve: (value: unknown) => void;
  /** The object whose `span` is the waiter's. */
  readonly owner: { span: Span | undefined };
}

/** A function that runs under a primitive now. */
export interface RunningFunction {
  readonly fn: unknown;
  /** The promise that it has returned, where that is known. */
  readonly promise?: Promise<unknown> | undefined;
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
    else observer.tell(this, { type: 'created' });
  }

  toString(): string {
    return this.name === undefined ? this.kind : `${this.kind} ${quote(this.name)}`;
  }
}

export interface Purpose {
  readonly weight?: number;
  /** The function that the caller wants to run under the limit. */
  readonly fn?: unknown;
  /** For reports, what is awaited, where the primitive has several kinds of wait: "room", "value 5". */
  readonly awaits?: string;
  /** The caller waits for all of the primitive's work to end. */
  readonly awaitsAll?: boolean;
  /** Which side of a `ReadWriteLock` the caller wants. */
  readonly access?: 'reader' | 'writer';
  /** The hold lasts for as long as other code wants, as for a generator and its reader. */
  readonly isOpenEnded?: boolean;
  /** Waiting is this caller's normal state, as for the consumer of an empty queue. */
  readonly idle?: boolean;
  /** The caller's thread is blocked meanwhile. */
  readonly blocking?: boolean;
  /** For reports, what the caller is to its primitive, such as the name of a task. */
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

/** One caller's use of a primitive: a wait, a hold, or a wait and then a hold. */
export interface Span {
  /** The wait succeeded, and the caller now holds the primitive. */
  hold(): void;
  /** The wait succeeded, and there is nothing to hold. */
  succeed(): void;
  /** The wait has failed: the caller gave up with `reason`, or else the primitive refused it. */
  fail(reason: unknown, hasGivenUp: boolean): void;
  /** The hold is over, or the wait is no longer needed. */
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

/** What happens to a primitive, apart from its waits and holds. */
export type News =
  | { type: 'created' }
  /** It has moved in a way that no span shows, as when a counter rises. */
  | { type: 'moved' }
  /** It has turned a caller away, as a full queue does. `span` is the caller's wait, if that had begun. */
  | { type: 'refused'; error: WaitwiseError; span: Span | undefined }
  /** An item has come into a queue of items, or a consumer has come for one. */
  | { type: 'itemPut' | 'itemAsked' }
  | { type: 'jobEnded'; outcome: JobOutcome }
  /** An attempt has failed, and will be repeated. */
  | { type: 'retrying'; error: unknown }
  /** A run of failed attempts is over, as when no job is left. */
  | { type: 'retriesOver' }
  /** A call was given `options`, of which only the `known` have an effect. */
  | { type: 'optionsGiven'; options: object; known: readonly string[] };

export interface Observer {
  /** Call it once the promise of the wait exists. An `isExpected` wait or hold may last for ever. */
  wait(subject: Subject, purpose: Purpose, isExpected?: boolean): Span;
  hold(subject: Subject, purpose?: Purpose, isExpected?: boolean): Span;
  tell(subject: Subject, news: News): void;
  keepFailure(subject: Subject, error: unknown): KeptFailure;
  /** Notes the caller's line. Returns what gives the lines for its `TimeoutError`, when that is made. */
  explainer(subject: Subject): () => TimeoutLines | undefined;
  /** Lets the daemon look around from a blocked thread, where its timer cannot fire. */
  whileBlocked(): void;
}

export let observer: Observer | undefined;

const seam = shared('observer 2', () => ({
  current: undefined as Observer | undefined,
  /** One for each copy of this package. */
  followers: [] as (() => void)[],
  prototypes: [] as object[],
  hasUnobserved: false,
}));
seam.followers.push(() => (observer = seam.current));
seam.prototypes.push(Subject.prototype);
observer = seam.current;

/** By these, all primitives can be found on the heap. */
export function subjectPrototypes(): object[] {
  return seam.prototypes;
}

/** The prototypes to look for. None if the present observer has seen every primitive being made. */
export function prototypesOfUnobserved(): object[] {
  return seam.hasUnobserved ? seam.prototypes : [];
}

export function setObserver(next: Observer | undefined): void {
  seam.hasUnobserved ||= seam.current !== undefined && next !== seam.current;
  seam.current = next;
  for (const follow of seam.followers) follow();
}

/** Reports that `subject` turns a caller away with `error`, and returns that. */
export function refusal(subject: Subject, error: WaitwiseError, span?: Span): WaitwiseError {
  observer?.tell(subject, { type: 'refused', error, span });
  return error;
}

export function within<T>(span: Span | undefined, fn: () => T): T {
  return span === undefined ? fn() : span.run(fn);
}
