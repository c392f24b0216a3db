/** The `waitwise/primitives` entry, as browsers get it. */
export * from './common-api.js';

export { AsyncEvent } from './signals/async-event.js';
export { CounterLock } from './signals/counter-lock.js';
export { CounterLockCluster } from './signals/counter-lock-cluster.js';
export type { AcquireOptions, LimiterOptions } from './limits/limit-engine.js';
export type { KeyedWrapOptions, WrapOptions } from './limits/wrap-types.js';
export { KeyedSemaphore } from './semaphores/keyed-semaphore.js';
export type { Limit, LimitOptions } from './limit-options.js';
export type { Permit } from './semaphores/permit.js';
export { PrioritySemaphore, type PriorityOptions } from './semaphores/priority-semaphore.js';
export { ReadWriteLock } from './semaphores/read-write-lock.js';
export { RateLimiter } from './rates/rate-limiter.js';
export { KeyedRateLimiter } from './rates/keyed-rate-limiter.js';
export type { Ticket } from './rates/rate.js';
export type { RateOptions } from './rates/fixed-rate-engine.js';
export type { RateSpec, Weight } from './rates/rate-spec.js';
export { Mutex, Semaphore } from './semaphores/semaphore.js';
export type { SharedHandle } from './shared/memory.js';
export { SharedCounterLock } from './shared/shared-counter-lock.js';
export { SharedEvent } from './shared/shared-event.js';
export { SharedMutex, SharedSemaphore } from './shared/shared-semaphore.js';
