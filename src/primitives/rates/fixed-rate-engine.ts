/** The engine of a rate that the user has set. */
import type { AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { isPlainObject } from '../../core/values/objects.js';
import type { WaitOptions } from '../../core/waiting/wait-options.js';
import { amended, callersRequest, type LimitRequest } from '../limits/limit-engine.js';
import { RateEngine, weightIn } from './rate-engine.js';
import { checkWeight, hasUnit, type Weight, type WindowSpec } from './rate-spec.js';
import type { Rate, Ticket } from './rate.js';

/** The options of a wait for a rate. `signal` and `timeout` cover only the wait. */
export interface RateOptions extends WaitOptions {
  /** What the start costs: an integer from 1, or one from 0 for each unit. The default is 1. */
  weight?: Weight | undefined;
}

/** Like `callersRequest`, but the weight may have units. */
export function rateRequest(
  subject: Subject,
  fn: AnyFunction | undefined,
  options: RateOptions | undefined,
  known?: readonly string[],
): LimitRequest {
  if (!isPlainObject(options?.weight))
    return callersRequest(subject, fn, options as WaitOptions, known);
  const rest = { ...options, signal: options!.signal, weight: undefined };
  return amended(callersRequest(subject, fn, rest, known), {
    units: checkWeight(options!.weight!) as LimitRequest['units'],
  });
}

export class FixedRateEngine extends RateEngine<Rate> {
  get available(): number {
    return this.hasLine || this.time < this.pausedUntil ? 0 : this.policy.room(this.time);
  }

  hasUnit(unit: string): boolean {
    return hasUnit(this.policy.specs, unit);
  }

  setRate(specs: readonly WindowSpec[]): void {
    this.policy.change(specs, this.time);
    this.judgeAgain();
  }

  /** Plays the line through on a copy of the rate. */
  delayFor(weight: Weight): number {
    const { time } = this;
    this.policy.check(this.subject, weight);
    const rate = this.hasLine ? this.policy.copy() : this.policy;
    // This rate's own windows must not be asked about the future, or they would forget too early.
    let at = this.hasLine ? Math.max(time, this.pausedUntil) : time;
    for (const { purpose } of [...(this.woken ? [this.woken] : []), ...this.waiters.line]) {
      at = rate.fitsAt(at, weightIn(purpose));
      rate.record(at, weightIn(purpose));
    }
    return Math.max(rate.fitsAt(at, weight), this.pausedUntil) - time;
  }

  /** For the start that was logged last. */
  ticket(): Ticket {
    const settle = this.policy.settler(this.subject);
    return {
      settle: (weight): void => {
        settle(weight, this.time);
        this.advance();
      },
    };
  }
}
