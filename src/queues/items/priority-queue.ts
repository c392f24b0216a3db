import { checkFunction } from '../../core/check.js';
import { Heap, rankOf } from '../../core/waiting/heap.js';
import type { PriorityOptions } from '../../primitives/semaphores/priority-semaphore.js';
import { ItemQueue, type Entry, type ItemQueueOptions } from './item-queue.js';

export interface PriorityQueueOptions<Item = unknown> extends ItemQueueOptions {
  /** The priority of an item that is put without one. `refresh()` asks again. */
  priority?: ((item: Item) => number | undefined) | undefined;
}

/** A heap that can also find the entries of an item. */
class IndexedStore<Item> extends Heap<Entry<Item>> {
  readonly entries = new Map<Item, Set<Entry<Item>>>();

  override push(entry: Entry<Item>, rank: number, age?: number): void {
    super.push(entry, rank, age);
    const same = this.entries.get(entry.item);
    if (same === undefined) this.entries.set(entry.item, new Set([entry]));
    else same.add(entry);
  }

  override rerank(entry: Entry<Item>, rank: number): void {
    super.rerank(entry, (entry.rank = rank));
  }

  override remove(entry: Entry<Item>): void {
    super.remove(entry);
    const same = this.entries.get(entry.item)!;
    same.delete(entry);
    if (same.size === 0) this.entries.delete(entry.item);
  }
}

/** A `Queue` whose item with the lowest priority number comes out first. */
export class PriorityQueue<Item> extends ItemQueue<Item, PriorityOptions> {
  readonly #store: IndexedStore<Item>;
  readonly #priority: PriorityQueueOptions<Item>['priority'];

  constructor(options: PriorityQueueOptions<Item> = {}) {
    const store = new IndexedStore<Item>();
    super('PriorityQueue', store, options, 'priority');
    if (options.priority !== undefined) checkFunction('priority', options.priority);
    this.#store = store;
    this.#priority = options.priority;
  }

  /** Moves every copy of `item` that is in the queue, and says whether there was one. */
  setPriority(item: Item, priority: number | undefined): boolean {
    const rank = rankOf(priority);
    const entries = this.#store.entries.get(item);
    for (const entry of entries ?? []) this.#store.rerank(entry, rank);
    return entries !== undefined;
  }

  /** Asks the `priority` function again for every item. If it throws, nothing moves. */
  refresh(): void {
    const priority = this.#priority;
    if (priority === undefined) return;
    const ranks = [...this.#store].map((entry) => ({ entry, rank: rankOf(priority(entry.item)) }));
    for (const { entry, rank } of ranks) if (entry.index >= 0) this.#store.rerank(entry, rank);
  }

  /** @internal */
  protected override rank(item: Item, options: PriorityOptions | undefined): number {
    return rankOf(options?.priority ?? this.#priority?.(item));
  }
}
