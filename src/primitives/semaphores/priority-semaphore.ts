import { checkLimit, nameFrom, type NameOptions } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { Heap, rankOf } from '../../core/waiting/heap.js';
import {
  ACQUIRE_KEYS,
  callersRequest,
  type AcquireOptions,
  type LimitRequest,
} from '../limits/limit-engine.js';
import { engineOf } from '../limits/limiter.js';
import { PermitPool } from './permit-pool.js';
import { PooledSemaphore } from './semaphore.js';

export interface PriorityOptions {
  /** A lower number goes first, and a waiter without one before them all. p-queue is the other way round. */
  priority?: number | undefined;
}

const KEYS = /* @__PURE__ */ ACQUIRE_KEYS.concat('priority');

/** A semaphore that serves the lowest priority number first, and equals in order of arrival. */
export class PrioritySemaphore extends PooledSemaphore<AcquireOptions & PriorityOptions> {
  constructor(capacity: number, options?: NameOptions) {
    const name = nameFrom(options);
    super(
      new PermitPool('PrioritySemaphore', name, checkLimit('capacity', capacity, 0), new Heap()),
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
