/** Where sync calls wait for a `semaphore` or `rate`. */
import { DeadlockError } from '../../core/errors.js';
import { soon } from '../../core/promises.js';
import type { Release, SyncLimitEngine } from '../../primitives/limits/limit-engine.js';
import type { CancelScope } from '../base/cancel-scope.js';
import { bindContext, currentFuture } from '../base/current-future.js';
import { expireWith } from '../base/deadlines.js';
import { Pending, withCleanUp } from '../base/pending.js';

interface DeferredCall {
  readonly pending: Pending;
  readonly run: () => unknown;
  readonly signal: AbortSignal | undefined;
  readonly future: object | undefined;
}

/** Those that have calls, for a blocked thread to poll. */
export const allDeferred: Set<DeferredCalls> = /* @__PURE__ */ new Set();

/**
 * The calls in sync mode that a limit has not let in yet. A blocked thread polls for them. When
 * the event loop runs instead, as it may for futures, one waiter stands in the limit's own line.
 */
export class DeferredCalls {
  /** How many calls in sync mode hold the limit. */
  holders = 0;
  readonly #calls = new Set<DeferredCall>();
  readonly #engine: SyncLimitEngine;
  #giveUp: (() => void) | undefined;
  #granted: Release | undefined;

  constructor(engine: SyncLimitEngine) {
    this.#engine = engine;
  }

  get isEmpty(): boolean {
    return this.#calls.size === 0;
  }

  hold(run: () => unknown, release: Release): unknown {
    this.holders++;
    return withCleanUp(run, () => {
      this.holders--;
      release();
    });
  }

  defer(run: () => unknown, scope: CancelScope | undefined): Pending {
    const call = {
      pending: new Pending(),
      run: bindContext(run),
      signal: scope?.signal,
      future: currentFuture,
    };
    if (this.isEmpty) soon(this.#serve);
    this.#calls.add(call);
    allDeferred.add(this);
    call.pending.onSettle(() => this.#remove(call));
    expireWith(call.pending, scope);
    this.stopPolling();
    return call.pending;
  }

  /** Starts a call and returns 0, or returns when to ask again. */
  poll(): number {
    const answer = this.#takeGranted() ?? this.#engine.poll();
    if (typeof answer === 'number') return answer;
    this.#begin(answer);
    return 0;
  }

  stopPolling(): void {
    this.#engine.stopPolling?.();
  }

  /** Fails the calls that a blocked thread is waiting for, and says whether there were any. */
  failCallsOf(blockedOn: object | undefined): boolean {
    const { subject } = this.#engine;
    const stuck = [...this.#calls].filter((call) => call.future === blockedOn);
    const message =
      `a sync call needs ${subject}, but only work on this same thread can release it, and ` +
      'that cannot run while the thread is blocked. Await the call instead.';
    for (const { pending } of stuck) pending.settle(false, new DeadlockError(message, subject));
    return stuck.length > 0;
  }

  #takeGranted(): Release | undefined {
    const granted = this.#granted;
    this.#granted = undefined;
    return granted;
  }

  /** What the event loop does in place of polling. */
  readonly #serve = (): void => {
    const granted = this.#takeGranted();
    if (granted !== undefined) this.#begin(granted);
    if (this.isEmpty || this.#giveUp !== undefined) return;
    const giveUp = this.#engine.standInLine((release) => {
      this.#giveUp = undefined;
      this.#granted = release;
      soon(this.#serve);
    });
    if (this.#granted === undefined) this.#giveUp = giveUp;
  };

  #begin(release: Release): void {
    for (const call of this.#calls) {
      this.#remove(call);
      if (!call.signal?.aborted)
        return void call.pending.follow(() => this.hold(call.run, release));
      call.pending.settle(false, call.signal.reason);
    }
    release();
  }

  #remove(call: DeferredCall): void {
    if (!this.#calls.delete(call) || !this.isEmpty) return;
    allDeferred.delete(this);
    this.#giveUp?.();
    this.#giveUp = undefined;
    this.#takeGranted()?.();
    this.stopPolling();
  }
}
