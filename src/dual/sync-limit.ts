/** A `semaphore` or `rate` in sync mode, where no promise can be awaited. */
import { realNow } from '../core/clock.js';
import { WaitwiseError } from '../core/errors.js';
import type { Subject } from '../core/observer.js';
import { noop, soon } from '../core/promises.js';
import type { Gate } from '../primitives/gate.js';
import { Limiter } from '../primitives/limiter.js';
import type { Limit } from '../primitives/limits.js';
import type { Permit } from '../primitives/permit.js';
import { expireWith } from './alarms.js';
import { backlogs, block, type Backlog } from './block.js';
import type { Bounds } from './bounds.js';
import { Pending, withCleanUp } from './pending.js';
import { busyRunner } from './runner/remote.js';

interface Acquirable {
  acquire(options: { signal: AbortSignal }): Promise<Permit | undefined>;
}

interface Deferred {
  readonly pending: Pending;
  readonly run: () => unknown;
  readonly signal: AbortSignal | undefined;
}

/**
 * The calls that a limit has not let in yet. A blocked thread polls for them. When the event loop
 * runs instead, as it may for futures, the first of them waits in the limit's own line.
 */
class LimitBacklog implements Backlog {
  readonly calls = new Set<Deferred>();
  readonly #gate: Gate;
  readonly #limiter: Acquirable;
  #asking: AbortController | undefined;

  constructor(gate: Gate, limiter: Acquirable) {
    this.#gate = gate;
    this.#limiter = limiter;
  }

  get limit(): Subject {
    return this.#gate.subject;
  }

  defer(run: () => unknown, bounds: Bounds | undefined): Pending {
    const call = { pending: new Pending(), run, signal: bounds?.signal };
    this.calls.add(call);
    backlogs.add(this);
    call.pending.onSettle(() => this.#remove(call));
    expireWith(call.pending, bounds);
    this.#ask();
    return call.pending;
  }

  poll(): number {
    this.#stopAsking();
    const answer = this.#gate.poll!();
    if (typeof answer === 'function') this.#begin(answer);
    this.#ask();
    return typeof answer === 'function' ? 0 : answer;
  }

  failAll(reason: unknown): void {
    for (const { pending } of this.calls) pending.settle(false, reason);
  }

  #begin(release: () => void): void {
    for (const call of this.calls) {
      this.#remove(call);
      if (!call.signal?.aborted)
        return void call.pending.follow(() => withCleanUp(call.run, release));
      call.pending.settle(false, call.signal.reason);
    }
    release();
  }

  #remove(call: Deferred): void {
    if (!this.calls.delete(call) || this.calls.size > 0) return;
    backlogs.delete(this);
    this.#stopAsking();
  }

  #ask(): void {
    if (this.#asking !== undefined || this.calls.size === 0) return;
    const asking = (this.#asking = new AbortController());
    const admit = (permit: Permit | undefined): void => {
      if (this.#asking === asking) this.#asking = undefined;
      this.#begin(permit?.release ?? noop);
      this.#ask();
    };
    soon(() => void this.#limiter.acquire({ signal: asking.signal }).then(admit, noop));
  }

  #stopAsking(): void {
    this.#asking?.abort(null);
    this.#asking = undefined;
  }
}

const backlogOf = /* @__PURE__ */ new WeakMap<Gate, LimitBacklog>();

export function runUnder(
  limit: Limit,
  run: () => unknown,
  subject: Subject,
  bounds: Bounds | undefined,
  overlap: boolean,
): unknown {
  const gate = Limiter.gateOf(limit);
  if (gate?.poll === undefined) {
    const message = `${subject} cannot be called in sync mode, because ${gate?.subject ?? 'its semaphore or rate'} can only be awaited. Await the call, or use a local or shared limit.`;
    throw new WaitwiseError('SYNC_UNSUPPORTED', message, subject);
  }
  let backlog = backlogOf.get(gate);
  if (!backlog?.calls.size) {
    const answer = gate.poll();
    if (typeof answer === 'function') return withCleanUp(run, answer);
    if (gate.block !== undefined && !overlap && busyRunner() === undefined) {
      return withCleanUp(
        run,
        gate.block({ timeout: bounds && Math.max(0, bounds.deadline - realNow()) }),
      );
    }
  }
  if (backlog === undefined)
    backlogOf.set(gate, (backlog = new LimitBacklog(gate, limit as unknown as Acquirable)));
  const pending = backlog.defer(run, bounds);
  if (overlap) return pending;
  try {
    return block(pending);
  } finally {
    // After Ctrl-C, the call must not start behind its caller's back.
    pending.settle(false, undefined);
  }
}
