/** The public option types that the inner folders need too. */
import type { LimitOptions } from '../../primitives/limit-options.js';

/** Whether a call blocks for its result, or gives a promise. */
export type Mode = 'sync' | 'async';

/** `import.meta`, a file URL, or an absolute path such as `__filename`. */
export type ModuleReference = ImportMeta | URL | string;

export interface CacheOptions<Args extends unknown[] = never> {
  /** The most results kept. The default is 1,000. */
  max?: number | undefined;
  /** Milliseconds for which a result is used. By default it does not expire. */
  ttl?: number | undefined;
  /** What makes two calls the same. Its result is awaited, and compared by value as the arguments are by default. */
  key?: ((...args: Args) => unknown) | undefined;
}

export interface Modifiers<Args extends unknown[] = never> extends LimitOptions {
  /** Keeps results by their arguments, for both modes. Failures are not kept. */
  cache?: boolean | CacheOptions<Args> | undefined;
  /** Milliseconds for each call, unless its flag has a timeout of its own. */
  timeout?: number | undefined;
}

export interface SortOptions<Item> {
  /** What to compare, with `<`. In a blocking loop, an async key must be dual. */
  key?: ((item: Item) => unknown) | undefined;
  reverse?: boolean | undefined;
}
