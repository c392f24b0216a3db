/** A `semaphore` or `rate` in sync mode, where no promise can be awaited. */
import { realNow } from '../../core/clock.js';
import { WaitwiseError } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import type { Gate } from '../../primitives/limits/limit-engine.js';
import { Limiter } from '../../primitives/limits/limiter.js';
import type { Limit } from '../../primitives/limit-options.js';
import { Backlog, canPoll, pollGate } from './deferred-calls.js';
import { block } from './block.js';
import type { Bounds } from '../base/cancel-scope.js';
import { busyRunner } from '../runner/caller/remote.js';

const backlogOf = /* @__PURE__ */ new WeakMap<Gate, Backlog>();

export function runUnder(
  limit: Limit,
  run: () => unknown,
  subject: Subject,
  bounds: Bounds | undefined,
  overlap: boolean,
): unknown {
  const gate = Limiter.gateOf(limit);
  if (gate === undefined || !canPoll(gate)) {
    const message = `${subject} cannot be called in sync mode, because ${gate?.subject ?? 'its semaphore or rate'} can only be awaited. Await the call, or use a local or shared limit.`;
    throw new WaitwiseError('SYNC_UNSUPPORTED', message, subject);
  }
  let backlog = backlogOf.get(gate);
  if (backlog === undefined) backlogOf.set(gate, (backlog = new Backlog(gate)));
  if (backlog.isEmpty) {
    if (gate.block !== undefined && !overlap && busyRunner() === undefined) {
      return backlog.hold(
        run,
        gate.block({ timeout: bounds && Math.max(0, bounds.deadline - realNow()) }),
      );
    }
    const answer = pollGate(gate);
    if (typeof answer === 'function') return backlog.hold(run, answer);
  }
  const pending = backlog.defer(run, bounds);
  if (overlap) return pending;
  try {
    return block(pending);
  } finally {
    // After Ctrl-C, the call must not start behind its caller's back.
    pending.settle(false, undefined);
  }
}
