import { checkLimit, nameFrom, type NameOptions } from '../core/check.js';
import { startMapping } from '../mapping/start-mapping.js';
import type { MapContext, MapResult, Outcome, Source, StreamOptions } from '../mapping/types.js';
import { toLimits, type LimitOptions } from '../primitives/limit-options.js';

/** How many items of a `map` run at once, and how their results come. */
export interface MapOptions<Settle extends boolean = boolean>
  extends StreamOptions<Settle>, LimitOptions, NameOptions {
  /** How many items may run at once. By default there is no bound. */
  concurrency?: number | undefined;
}

/**
 * Runs `fn` over a sync or async source, which it pulls only as needed. The first error, an abort
 * or a `break` closes the source and aborts the signals of the items that are running.
 */
export function map<Item, Result, Settle extends boolean = false>(
  items: Source<Item>,
  fn: (item: Item, context: MapContext) => Result,
  options: MapOptions<Settle> = {},
): MapResult<Outcome<Awaited<Result>, Settle>> {
  return startMapping(items, fn, options, ['concurrency', 'rate', 'semaphore', 'name'], () => {
    const name = nameFrom({ name: options.name });
    const concurrency = checkLimit('concurrency', options.concurrency ?? Infinity, 1);
    return { name, concurrency: () => concurrency, limits: toLimits(options, name), timed: true };
  });
}
