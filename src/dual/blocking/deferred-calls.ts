import { DeadlockError } from '../../core/errors.js';
import { attempt, noop, soon } from '../../core/promises.js';
import {
  newRequest,
  NO_ARGUMENTS,
  planFor,
  type Gate,
} from '../../primitives/limits/limit-engine.js';
import { PermitPool } from '../../primitives/semaphores/permit-pool.js';
import type { Permit } from '../../primitives/semaphores/permit.js';
import { expireWith } from '../base/deadlines.js';
import type { Bounds } from '../base/cancel-scope.js';
import { keepOrigin, origin } from '../base/current-future.js';
import { Pending, withCleanUp } from '../base/pending.js';

interface Deferred {
  readonly pending: Pending;
  readonly run: () => unknown;
  readonly signal: AbortSignal | undefined;
  readonly origin: object | undefined;
}

/** The backlogs that have calls. */
export const backlogs: Set<Backlog> = /* @__PURE__ */ new Set();

export function canPoll(gate: Gate): boolean {
  return gate.poll !== undefined || gate instanceof PermitPool;
}

export function pollGate(gate: Gate): (() => void) | number {
  return gate.poll?.() ?? (gate as PermitPool).tryAcquire(planFor(undefined))?.release ?? Infinity;
}

/** Waits in a gate's own line for one unit, and returns what gives up. */
function standInLine(gate: Gate, onGrant: (release: () => void) => void): () => void {
  if (!(gate instanceof PermitPool)) {
    const controller = new AbortController();
    const plan = planFor(() => onGrant(noop), { signal: controller.signal });
    attempt(() => gate.call(plan, undefined, NO_ARGUMENTS)).catch(noop);
    return () => controller.abort(null);
  }
  const request = newRequest(planFor(undefined));
  void gate.waiters.park(request);
  // Not through its promise: a permit that is granted while the thread is blocked must be usable.
  request.wake = (permit): void => onGrant((permit as Permit).release);
  gate.advance();
  return () => {
    gate.waiters.drop(request);
    gate.advance();
  };
}

/**
 * The calls in sync mode that a limit has not let in yet. A blocked thread polls for them. When
 * the event loop runs instead, as it may for futures, one request stands in the limit's own line.
 */
export class Backlog {
  /** How many calls in sync mode hold the limit. */
  holders = 0;
  readonly #calls = new Set<Deferred>();
  readonly #gate: Gate;
  #giveUp: (() => void) | undefined;
  #granted: (() => void) | undefined;

  constructor(gate: Gate) {
    this.#gate = gate;
  }

  get isEmpty(): boolean {
    return this.#calls.size === 0;
  }

  hold(run: () => unknown, release: () => void): unknown {
    this.holders++;
    return withCleanUp(run, () => {
      this.holders--;
      release();
    });
  }

  defer(run: () => unknown, bounds: Bounds | undefined): Pending {
    const call = { pending: new Pending(), run: keepOrigin(run), signal: bounds?.signal, origin };
    if (this.isEmpty) soon(this.#serve);
    this.#calls.add(call);
    backlogs.add(this);
    call.pending.onSettle(() => this.#remove(call));
    expireWith(call.pending, bounds);
    this.stopPolling();
    return call.pending;
  }

  /** Starts a call and returns 0, or returns when to ask again. */
  poll(): number {
    const answer = this.#takeGranted() ?? pollGate(this.#gate);
    if (typeof answer === 'number') return answer;
    this.#begin(answer);
    return 0;
  }

  stopPolling(): void {
    this.#gate.stopPolling?.();
  }

  /** Fails the calls that a blocked thread is waiting for, and says whether there were any. */
  failCallsOf(blockedOn: object | undefined): boolean {
    const { subject } = this.#gate;
    const stuck = [...this.#calls].filter((call) => call.origin === blockedOn);
    const message =
      `a sync call needs ${subject}, but only work on this same thread can release it, and ` +
      'that cannot run while the thread is blocked. Await the call instead.';
    for (const { pending } of stuck) pending.settle(false, new DeadlockError(message, subject));
    return stuck.length > 0;
  }

  #takeGranted(): (() => void) | undefined {
    const granted = this.#granted;
    this.#granted = undefined;
    return granted;
  }

  /** What the event loop does in place of polling. */
  readonly #serve = (): void => {
    const granted = this.#takeGranted();
    if (granted !== undefined) this.#begin(granted);
    if (this.isEmpty || this.#giveUp !== undefined) return;
    const giveUp = standInLine(this.#gate, (release) => {
      this.#giveUp = undefined;
      this.#granted = release;
      soon(this.#serve);
    });
    if (this.#granted === undefined) this.#giveUp = giveUp;
  };

  #begin(release: () => void): void {
    for (const call of this.#calls) {
      this.#remove(call);
      if (!call.signal?.aborted)
        return void call.pending.follow(() => this.hold(call.run, release));
      call.pending.settle(false, call.signal.reason);
    }
    release();
  }

  #remove(call: Deferred): void {
    if (!this.#calls.delete(call) || !this.isEmpty) return;
    backlogs.delete(this);
    this.#giveUp?.();
    this.#giveUp = undefined;
    this.#takeGranted()?.();
    this.stopPolling();
  }
}
