import { checkChoice } from '../../core/check.js';
import { Heap } from '../../core/waiting/heap.js';
import { Fifo } from '../../core/waiting/line.js';
import { ItemQueue, type Entry, type ItemQueueOptions } from './item-queue.js';

export interface QueueOptions extends ItemQueueOptions {
  /** Which item comes out next: the oldest, which is the default, or the newest. */
  order?: 'fifo' | 'lifo' | undefined;
}

/** Ranks each entry before all that came earlier, whatever rank it asks for. */
class Stack<Item> extends Heap<Entry<Item>> {
  #rank = 0;

  override push(entry: Entry<Item>): void {
    super.push(entry, --this.#rank);
  }
}

/** A queue of items between producers and consumers. Any value is an item, `undefined` too. */
export class Queue<Item> extends ItemQueue<Item> {
  constructor(options: QueueOptions = {}) {
    const order = checkChoice('order', options?.order ?? 'fifo', ['fifo', 'lifo']);
    super('Queue', order === 'fifo' ? new Fifo() : new Stack(), options, 'order');
  }

  /** @internal */
  protected override rank(): number {
    return 0;
  }
}
