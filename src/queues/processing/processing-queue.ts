import { Heap, rankOf } from '../../core/waiting/heap.js';
import { Fifo } from '../../core/waiting/line.js';
import type { PriorityOptions } from '../../primitives/semaphores/priority-semaphore.js';
import { QueueEngine } from './engine/queue-engine.js';
import { JobQueue, type JobOptions } from './job-queue.js';
import { toSettings, type ProcessingQueueOptions, type Processor } from './queue-options.js';

/** Runs one function over many items, with a pool of workers, first come, first served. */
export class ProcessingQueue<Item, Result> extends JobQueue<Item, Result, JobOptions> {
  constructor(fn: Processor<Item, Result>, options: ProcessingQueueOptions<Item> = {}) {
    super(new QueueEngine('ProcessingQueue', toSettings(fn, options), () => new Fifo()), options);
  }
}

/** A `ProcessingQueue` that starts the lowest priority number first. */
export class PriorityProcessingQueue<Item, Result> extends JobQueue<
  Item,
  Result,
  JobOptions & PriorityOptions
> {
  /** @internal */
  protected static readonly kind: string = 'PriorityProcessingQueue';

  constructor(fn: Processor<Item, Result>, options: ProcessingQueueOptions<Item> = {}) {
    super(new QueueEngine(new.target.kind, toSettings(fn, options), () => new Heap()), options);
  }

  /** Gives every job of `item` a new priority, and says whether one was waiting. Items are compared as in a `Map`. */
  setPriority(item: Item, priority: number | undefined): boolean {
    return this.engine.setRank(item, rankOf(priority));
  }

  /** @internal */
  protected override rank(options: PriorityOptions): number {
    return rankOf(options.priority);
  }
}
