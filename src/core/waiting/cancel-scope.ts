/**
 * The one way in which anything is stopped: a wait, a batch, a task, a job or a dual call.
 *
 * A scope ends once, with a reason: when its caller's signal aborts, when its deadline passes, or by `cancel`.
 * In async code its owner calls `watch`, and a listener and a timer drive it. Neither can run in a blocked
 * thread, so sync code asks `isOver` and `timeLeft` instead.
 *
 * Scopes nest. A sync call is handed its parent. Async code hands on `signal`, which also passes through
 * users' own limits and subclasses, and the scope that is made from that signal finds its parent again.
 */
import { now, realNow, Timer } from '../clock.js';
import type { Subject } from '../observer.js';
import { attempt, noop, type Awaitable, type Resolvers } from '../promises.js';
import {
  fromTimer,
  lacksCallers,
  rejectWithStack,
  timedOut,
  timeoutErrorFor,
} from './timeout-error.js';
import type { WaitOptions } from './wait-options.js';
import type { Work } from './work.js';

/** Everything that waits on one signal, behind one listener. */
class SignalListeners extends Set<CancelScope> {
  handleEvent(): void {
    for (const scope of this) scope.poll();
  }
}

const listenersBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, SignalListeners>();
const scopesBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, CancelScope>();

const NO_OPTIONS: WaitOptions = {};

/** The scope whose `signal` this is. */
export function scopeOf(signal: AbortSignal | undefined): CancelScope | undefined {
  return signal && scopesBySignal.get(signal);
}

/** Milliseconds until the deadline, and below 0 after it. */
export function timeLeft(scope: CancelScope | undefined): number {
  if (scope === undefined || scope.deadline === Infinity) return Infinity;
  return scope.deadline - (scope.isAsync ? now() : realNow());
}

export class CancelScope {
  /** False for the scope of a sync call, which runs on the real clock: a blocked thread could not advance a fake one. */
  readonly isAsync: boolean;
  readonly expected: boolean | undefined;
  /** Counts the functions that calls under this scope are running. It is set only for a batch that needs the count. */
  work: Work | undefined;
  /** Its own deadline has ended it. */
  hasTimedOut = false;
  readonly #given: AbortSignal | undefined;
  readonly #deadline: number;
  readonly #parent: CancelScope | undefined;
  readonly #timeoutError: (() => Error) | undefined;
  #ending: { reason: unknown } | undefined;
  #cleanUp: (reason: unknown) => void = noop;
  #controller: AbortController | undefined;
  #timer: Timer | undefined;

  /** A scope with a timeout needs `subject`: the primitive that its error names, or a function that makes the error. */
  constructor(
    { signal, timeout = Infinity, expected }: WaitOptions = NO_OPTIONS,
    subject?: Subject | (() => Error),
    sync?: { parent: CancelScope | undefined },
  ) {
    const parent = sync ? sync.parent : scopeOf(signal);
    this.isAsync = sync === undefined;
    this.expected = expected ?? parent?.expected;
    this.work = parent?.work;
    this.#given = signal;
    this.#parent = sync?.parent;
    this.#deadline = timeout === Infinity ? timeout : timeout + (sync ? realNow() : now());
    if (typeof subject === 'function') this.#timeoutError = subject;
    else if (timeout !== Infinity) this.#timeoutError = timeoutErrorFor(subject!, timeout);
  }

  get deadline(): number {
    return Math.min(this.#deadline, this.#parent?.deadline ?? Infinity);
  }

  /** In async code a deadline counts only once its timer has fired, which spares each grant a read of the clock. */
  get isOver(): boolean {
    if (this.#ending !== undefined || this.#given?.aborted) return true;
    if (this.isAsync) return false;
    return (
      (this.#deadline !== Infinity && realNow() >= this.#deadline) || this.#parent?.isOver === true
    );
  }

  /** Why it is over. Ask only once it is. */
  get reason(): unknown {
    if (this.#ending !== undefined) return this.#ending.reason;
    if (this.#given?.aborted) return this.#given.reason;
    const parent = this.#parent;
    const isParents =
      parent !== undefined &&
      (parent.deadline <= this.#deadline || (parent.isOver && realNow() < this.#deadline));
    return isParents ? parent.reason : this.#timeoutError!();
  }

  /** The innermost signal that a caller has given, for a sync call that turns out to be async. */
  get callersSignal(): AbortSignal | undefined {
    return this.#given ?? this.#parent?.callersSignal;
  }

  /** It is made when first read. */
  get signal(): AbortSignal {
    if (this.#controller !== undefined) return this.#controller.signal;
    const { signal } = (this.#controller = new AbortController());
    scopesBySignal.set(signal, this);
    if (this.#ending !== undefined) this.#controller.abort(this.#ending.reason);
    return signal;
  }

  /**
   * Listens to the signal and sets the timer, until `unwatch`. `cleanUp` runs when the scope ends, just before its
   * own signal aborts.
   */
  watch(cleanUp: (reason: unknown) => void = noop): this {
    const [signal, ms] = [this.#given, timeLeft(this)];
    this.#cleanUp = cleanUp;
    // A timer rounds up, and a sum of fractions can be a hair too high.
    if (ms !== Infinity) this.#timer = new Timer(ms - 1e-6, () => this.expire());
    if (signal === undefined) return this;
    let listeners = listenersBySignal.get(signal);
    if (listeners === undefined) {
      listenersBySignal.set(signal, (listeners = new SignalListeners()));
      signal.addEventListener('abort', listeners);
    }
    listeners.add(this);
    return this;
  }

  unwatch(): void {
    const signal = this.#given;
    const listeners = signal && listenersBySignal.get(signal);
    this.#cleanUp = noop;
    this.#timer?.stop();
    if (!listeners?.delete(this) || listeners.size > 0) return;
    listenersBySignal.delete(signal!);
    signal!.removeEventListener('abort', listeners);
  }

  /**
   * Ends it now if its caller's signal has aborted, and says whether it has ended. The scopes on one signal
   * hear of an abort one by one, so whoever is about to serve a waiter asks first.
   */
  poll(): boolean {
    if (this.#ending === undefined && this.#given?.aborted) this.cancel(this.#given.reason);
    return this.#ending !== undefined;
  }

  /** Ends it with its `TimeoutError`. */
  expire(): void {
    if (this.#ending !== undefined) return;
    this.hasTimedOut = true;
    this.cancel(fromTimer(this.#timeoutError!()));
  }

  /**
   * Ends the scope. Only the first reason counts. A clean-up may call `cancel` again, to abort the scope's signal
   * before the clean-up goes on.
   */
  cancel(reason: unknown): void {
    if (this.#ending === undefined) {
      const cleanUp = this.#cleanUp;
      this.#ending = { reason };
      this.unwatch();
      cleanUp(reason);
    }
    this.#controller?.abort(this.#ending.reason);
  }

  /** Rejects its caller's promise. If that is for a timeout, the error's stack will name the caller. */
  reject(caller: Resolvers, reason: unknown): void {
    if (lacksCallers(reason, this.#given)) void rejectWithStack(caller, reason);
    else caller.reject(reason);
  }

  /** Settles as `run` does. If the scope ends first, the promise rejects at once, and `run` may go on. */
  race<T>(run: () => Awaitable<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.watch((reason) => this.reject({ resolve, reject } as Resolvers, reason));
      if (this.poll()) return;
      attempt(run)
        .finally(() => this.unwatch())
        .then(resolve, reject);
    });
  }
}

/** A scope that is being watched, or none if nothing could end it. */
export function cancelOn(
  options: WaitOptions | undefined,
  subject: Subject,
  cleanUp: (reason: unknown) => void,
): CancelScope | undefined {
  if (options?.signal === undefined && options?.timeout === undefined) return undefined;
  return new CancelScope(options, subject).watch(cleanUp);
}

const BLOCKED_HINT =
  ' in a sync call. If it calls a server on this same thread, that is the likely cause: a blocked' +
  ' thread cannot answer. Await the call, or run the server in another process.';

/** The scope of a sync call, inside that of its caller. */
export function syncScope(
  options: WaitOptions,
  subject: Subject,
  parent?: CancelScope,
  hint = BLOCKED_HINT,
): CancelScope {
  const { timeout } = options;
  return new CancelScope(options, () => timedOut(subject, timeout!, hint), { parent });
}
