import { wrongType } from '../../core/check.js';
import type { PriorityOptions } from '../../primitives/semaphores/priority-semaphore.js';
import type { JobContext } from './engine/job.js';
import type { JobOptions } from './job-queue.js';
import { PriorityProcessingQueue } from './processing-queue.js';
import type { ProcessingQueueOptions } from './queue-options.js';
import type { Receipt } from './receipt.js';

type QueuedFunction<T = unknown> = (job: JobContext) => T;

function call(fn: QueuedFunction, job: JobContext): unknown {
  return fn(job);
}

function refuse(fn: unknown): Promise<never> {
  return Promise.reject(wrongType('what is added to a FunctionQueue', 'a function', fn));
}

/** A `PriorityProcessingQueue` whose items are functions, as in p-queue. */
export class FunctionQueue extends PriorityProcessingQueue<QueuedFunction, unknown> {
  /** @internal */
  protected static override readonly kind: string = 'FunctionQueue';

  constructor(options?: ProcessingQueueOptions<QueuedFunction>) {
    super(call, options);
  }

  /** Runs `fn` in its turn, and gives what it returns. */
  override add<T>(
    fn: QueuedFunction<T>,
    options?: JobOptions & PriorityOptions,
  ): Promise<Awaited<T>> {
    return typeof fn === 'function' ? (super.add(fn, options) as Promise<Awaited<T>>) : refuse(fn);
  }

  /** Like `add`, but waits for room, and resolves as soon as the job is in the queue. */
  override put<T>(
    fn: QueuedFunction<T>,
    options?: JobOptions & PriorityOptions,
  ): Promise<Receipt<Awaited<T>>> {
    return typeof fn === 'function'
      ? (super.put(fn, options) as Promise<Receipt<Awaited<T>>>)
      : refuse(fn);
  }
}
