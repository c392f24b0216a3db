/** The `waitwise/queues` entry, as browsers get it. */
export * from '../primitives/common-api.js';

export type { JobOptions, QueueStats } from './processing/job-queue.js';
export type { JobContext } from './processing/engine/job.js';
export type { MapContext, MapResult, Progress } from '../mapping/types.js';
export type { QueueEvent } from './processing/engine/watchers.js';
export { FunctionQueue } from './processing/function-queue.js';
export { PriorityQueue } from './items/priority-queue.js';
export { PriorityProcessingQueue, ProcessingQueue } from './processing/processing-queue.js';
export type { GroupOptions, ProcessingQueueOptions } from './processing/queue-options.js';
export { Queue } from './items/queue.js';
export type { Receipt } from './processing/receipt.js';
export type { RetryOptions } from './retry-policy.js';
export {
  SmartProcessingQueue,
  type SmartQueueOptions,
} from './processing/smart-processing-queue.js';
