import { checkLimit } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { Heap, rankOf } from '../../core/waiting/heap.js';
import {
  ACQUIRE_KEYS,
  callersRequest,
  toLimiterSettings,
  type AcquireOptions,
  type LimiterOptions,
  type LimitRequest,
} from '../limits/limit-engine.js';
import { engineOf } from '../limits/limiter.js';
import { PermitPool } from './permit-pool.js';
import { PooledSemaphore } from './semaphore.js';

/** What a `PrioritySemaphore` or a queue with priorities adds to the options of a call. */
export interface PriorityOptions {
  /** A lower number goes first, and a waiter without one before them all. p-queue is the other way round. */
  priority?: number | undefined;
}

const KEYS = /* @__PURE__ */ ACQUIRE_KEYS.concat('priority');

/** A semaphore that serves the lowest priority number first, and equals in order of arrival. */
export class PrioritySemaphore extends PooledSemaphore<AcquireOptions & PriorityOptions> {
  constructor(capacity: number, options?: LimiterOptions) {
    const settings = toLimiterSettings(options);
    super(
      new PermitPool(
        'PrioritySemaphore',
        settings,
        checkLimit('capacity', capacity, 0),
        new Heap(),
      ),
    );
  }

  /** @internal */
  protected override toRequest(
    fn: AnyFunction | undefined,
    options?: AcquireOptions & PriorityOptions,
  ): LimitRequest {
    return callersRequest(engineOf(this)!.subject, fn, options, KEYS, rankOf(options?.priority));
  }
}
