import {
  checkDuration,
  checkFlag,
  checkFunction,
  checkLimit,
  nameFrom,
  type NameOptions,
} from '../../core/check.js';
import { toLimits, type LimitOptions } from '../../primitives/limit-options.js';
import type { JobContext } from './engine/job.js';
import type { EngineSettings } from './engine/queue-engine.js';
import { toRetryPolicy, type RetryOptions } from './engine/retry-policy.js';

export type Processor<Item, Result> = (item: Item, job: JobContext) => Result | PromiseLike<Result>;

export interface ProcessingQueueOptions<Item = unknown> extends NameOptions, LimitOptions {
  /** How many jobs may run at once. The default is 1. */
  workers?: number | undefined;
  /** How many jobs may wait. By default there is no bound. */
  maxSize?: number | undefined;
  /** Milliseconds that one attempt may take. */
  jobTimeout?: number | undefined;
  /** Frees a cancelled job's worker at once, though its function may still be running. */
  abandon?: boolean | undefined;
  /** The number of attempts, counting the first, or a policy. */
  retry?: number | RetryOptions | undefined;
  /** Receives the failures of `put` jobs whose `result` nobody has read. */
  onError?: ((error: unknown, item: Item) => void) | undefined;
}

const KEYS = [
  'workers',
  'maxSize',
  'rate',
  'semaphore',
  'jobTimeout',
  'abandon',
  'retry',
  'onError',
];

export function toSettings<Item>(
  fn: Processor<Item, unknown>,
  options: ProcessingQueueOptions<Item>,
  extraKeys: string[] = [],
): EngineSettings {
  checkFunction('fn', fn);
  const name = nameFrom(options, [...KEYS, ...extraKeys]);
  const { workers = 1, maxSize = Infinity, jobTimeout = Infinity, abandon = false } = options;
  if (options.onError !== undefined) checkFunction('onError', options.onError);
  return {
    name,
    fn: fn as Processor<unknown, unknown>,
    workers: checkLimit('workers', workers, 0),
    maxSize: checkLimit('maxSize', maxSize, 1),
    jobTimeout: checkDuration('jobTimeout', jobTimeout),
    abandon: checkFlag('abandon', abandon),
    limits: toLimits(options, name),
    retry: toRetryPolicy(options.retry),
  };
}
