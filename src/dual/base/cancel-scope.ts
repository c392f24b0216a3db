/** What ends a sync call early. No timer or listener runs in a blocked thread, so it has to be asked. */
import { realNow } from '../../core/clock.js';
import type { Subject } from '../../core/observer.js';
import { timedOut, type WaitOptions } from '../../core/waiting/cancellation.js';

export interface CancelScope {
  /** On the real clock. It may move later, never sooner. */
  readonly deadline: number;
  readonly isOver: boolean;
  /** The innermost one. */
  readonly signal?: AbortSignal | undefined;
  /** The abort's reason, or else the `TimeoutError` of the deadline. */
  readonly reason: unknown;
}

const HINT =
  ' in a sync call. If it calls a server on this same thread, that is the likely cause: a blocked' +
  ' thread cannot answer. Await the call, or run the server in another process.';

/** A call's own signal and timeout, inside those of its caller. */
export class CallScope implements CancelScope {
  readonly #subject: Subject;
  readonly #signal: AbortSignal | undefined;
  readonly #timeout: number;
  readonly #deadline: number;
  readonly #outer: CancelScope | undefined;

  constructor(subject: Subject, { signal, timeout = Infinity }: WaitOptions, outer?: CancelScope) {
    this.#subject = subject;
    this.#signal = signal;
    this.#timeout = timeout;
    this.#deadline = timeout === Infinity ? Infinity : realNow() + timeout;
    this.#outer = outer;
  }

  get deadline(): number {
    return Math.min(this.#deadline, this.#outer?.deadline ?? Infinity);
  }

  get signal(): AbortSignal | undefined {
    return this.#signal ?? this.#outer?.signal;
  }

  get isOver(): boolean {
    return (
      this.#signal?.aborted === true ||
      (this.#deadline !== Infinity && realNow() >= this.#deadline) ||
      this.#outer?.isOver === true
    );
  }

  get reason(): unknown {
    const outer = this.#outer;
    if (this.#signal?.aborted) return this.#signal.reason;
    const isOuters =
      outer !== undefined &&
      (outer.deadline <= this.#deadline || (outer.isOver && realNow() < this.#deadline));
    return isOuters ? outer.reason : timedOut(this.#subject, this.#timeout, HINT);
  }
}

/** The scope of a run that several calls share. It is over only when each of theirs is. */
export class SharedScope implements CancelScope {
  deadline = -Infinity;
  #soonest = Infinity;
  /** Undefined stands for a call that nothing ends. */
  readonly #callers: (CancelScope | undefined)[] = [];
  #longest: CancelScope | undefined;

  get isOver(): boolean {
    const callers = this.#callers;
    while (callers.at(-1)?.isOver) callers.pop();
    return callers.length === 0;
  }

  get reason(): unknown {
    return this.#longest?.reason;
  }

  /** After a caller has timed out, the run may be hanging, and must not capture later calls. */
  get takesCallers(): boolean {
    return realNow() < this.#soonest && !this.isOver;
  }

  add(caller: CancelScope | undefined): void {
    const deadline = caller?.deadline ?? Infinity;
    this.#callers.push(caller);
    this.#soonest = Math.min(this.#soonest, deadline);
    if (deadline < this.deadline) return;
    this.deadline = deadline;
    this.#longest = caller;
  }
}
