/** The `waitwise` entry. Browsers get this file as it is; Node gets it through `index.ts`. */
export type { WaitOptions } from './core/waiting/wait-options.js';
export {
  CancelledError,
  ClosedError,
  DeadlockError,
  QueueFullError,
  TimeoutError,
  WaitwiseError,
  WorkerError,
  type ErrorCode,
} from './core/errors.js';

export { AsyncEvent } from './primitives/signals/async-event.js';
export { CounterLock } from './primitives/signals/counter-lock.js';
export { CounterLockCluster } from './primitives/signals/counter-lock-cluster.js';
export type { AcquireOptions, LimiterOptions } from './primitives/limits/limit-engine.js';
export type { KeyedWrapOptions, WrapOptions } from './primitives/limits/wrap-types.js';
export { KeyedSemaphore } from './primitives/semaphores/keyed-semaphore.js';
export type { Limit, LimitOptions } from './primitives/limit-options.js';
export type { Permit } from './primitives/semaphores/permit.js';
export {
  PrioritySemaphore,
  type PriorityOptions,
} from './primitives/semaphores/priority-semaphore.js';
export { ReadWriteLock } from './primitives/semaphores/read-write-lock.js';
export { RateLimiter } from './primitives/rates/rate-limiter.js';
export { KeyedRateLimiter } from './primitives/rates/keyed-rate-limiter.js';
export type { Ticket } from './primitives/rates/rate.js';
export type { RateOptions } from './primitives/rates/fixed-rate-engine.js';
export type { RateSpec, Weight } from './primitives/rates/rate-spec.js';
export { Mutex, Semaphore } from './primitives/semaphores/semaphore.js';
export type { SharedHandle } from './primitives/shared/memory.js';
export { SharedCounterLock } from './primitives/shared/shared-counter-lock.js';
export { SharedEvent } from './primitives/shared/shared-event.js';
export { SharedMutex, SharedSemaphore } from './primitives/shared/shared-semaphore.js';

export type { JobOptions, QueueStats } from './queues/processing/job-queue.js';
export type { JobContext } from './queues/processing/engine/job.js';
export type { MapContext, MapResult, Progress } from './mapping/types.js';
export type { QueueEvent } from './queues/processing/engine/watchers.js';
export { FunctionQueue } from './queues/processing/function-queue.js';
export { PriorityQueue } from './queues/items/priority-queue.js';
export { PriorityProcessingQueue, ProcessingQueue } from './queues/processing/processing-queue.js';
export type { GroupOptions, ProcessingQueueOptions } from './queues/processing/queue-options.js';
export { Queue } from './queues/items/queue.js';
export type { Receipt } from './queues/processing/receipt.js';
export type { RetryOptions } from './queues/retry-policy.js';
export {
  SmartProcessingQueue,
  type SmartQueueOptions,
} from './queues/processing/smart-processing-queue.js';

export { createTask } from './tasks/create-task.js';
export type { Task } from './tasks/task.js';
export { asCompleted, gather } from './tasks/gather.js';
export { map, type MapOptions } from './tasks/map.js';
export { merge } from './tasks/merge.js';
export { taskGroup, type TaskGroup } from './tasks/task-group.js';
export { progressBar } from './tasks/progress-bar.js';
export { TaskMap, type TaskMapOptions } from './tasks/task-map.js';

export { dual } from './dual/dual.js';
export { optionsFromEnv } from './dual/env.js';
export { Executor } from './dual/executor/executor.js';
export type { DualFactory, DualModule } from './dual/factory-types.js';
export type { Mode } from './dual/base/option-types.js';
export type {
  Dual,
  DualClass,
  DualInstance,
  DualIterable,
  DualOptions,
  DualStream,
  Facade,
  Future,
  Step,
} from './dual/types.js';
