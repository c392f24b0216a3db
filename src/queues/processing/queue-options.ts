import {
  checkDuration,
  checkFlag,
  checkFunction,
  checkKeys,
  checkLimit,
  nameFrom,
  wrongType,
  type NameOptions,
} from '../../core/check.js';
import { hasRun, toLimits, windowsIn, type LimitOptions } from '../../primitives/limit-options.js';
import type { Rates } from '../../primitives/rates/rate-spec.js';
import { toRetryPolicy, type RetryOptions } from '../retry-policy.js';
import type { GroupSettings } from './engine/groups.js';
import type { JobContext } from './engine/job.js';
import type { EngineSettings } from './engine/queue-engine.js';

export type Processor<Item, Result> = (item: Item, job: JobContext) => Result | PromiseLike<Result>;

/** The limits of each group of a queue's jobs. */
export interface GroupOptions<Item = unknown> {
  /** The group of an item, such as its host or tenant. Groups are compared as in a `Map`. */
  by: (item: Item) => unknown;
  /** How many jobs of one group may run at once. By default there is no bound. */
  workers?: number | undefined;
  /** The rate of each group: windows, or a number of starts a second. */
  rate?: Rates | undefined;
  /** How many jobs of one group may wait. By default only the queue's `maxSize` bounds them. */
  maxSize?: number | undefined;
}

/** A queue's workers, limits, timeout and retries. */
export interface ProcessingQueueOptions<Item = unknown> extends NameOptions, LimitOptions {
  /** How many jobs may run at once. The default is 1. */
  workers?: number | undefined;
  /** Limits for each group of jobs. Groups take turns, and one that is at its limit holds up no other. */
  groups?: GroupOptions<Item> | undefined;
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
  'groups',
];

function toGroups<Item>(groups: GroupOptions<Item>): GroupSettings {
  checkKeys(groups, ['by', 'workers', 'rate', 'maxSize'], 'groups');
  const { by, workers = Infinity, maxSize = Infinity, rate } = groups;
  checkFunction('groups.by', by);
  if (hasRun(rate))
    throw wrongType(
      'groups.rate',
      'windows or a number, since each group needs a limiter of its own',
      rate,
    );
  return {
    by: by as GroupSettings['by'],
    workers: checkLimit('groups.workers', workers, 1),
    maxSize: checkLimit('groups.maxSize', maxSize, 1),
    rate: rate === undefined ? undefined : windowsIn(rate),
  };
}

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
    groups: options.groups === undefined ? undefined : toGroups(options.groups),
  };
}
