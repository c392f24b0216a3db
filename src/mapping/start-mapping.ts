import { checkFlag, checkFunction, checkKeys, checkLimit } from '../core/check.js';
import { noop } from '../core/promises.js';
import { beginWait, WAIT_KEYS } from '../core/waiting/cancellation.js';
import { Outcomes, toMapResult } from './map-result.js';
import { Mapping, type Mapper, type MappingSettings } from './mapping.js';
import { checkSource } from './source.js';
import type { MapContext, MapResult, Source, StreamOptions } from './types.js';

/** Bad arguments, also those that `getSettings` finds, reach the consumer as a rejection. */
export function startMapping<Item, Result>(
  source: Source<Item>,
  fn: (item: Item, context: MapContext) => unknown,
  options: StreamOptions = {},
  extraKeys: string[],
  getSettings: () => MappingSettings,
): MapResult<Result> {
  const outcomes = new Outcomes(options?.ordered !== false, options?.signal);
  try {
    checkSource(source);
    checkFunction('fn', fn);
    checkKeys(options, [
      'ordered',
      'settle',
      'onProgress',
      ...WAIT_KEYS,
      'drain',
      'readAhead',
      ...extraKeys,
    ]);
    for (const flag of ['ordered', 'settle', 'drain'] as const)
      checkFlag(flag, options[flag] ?? false);
    checkLimit('readAhead', options.readAhead ?? 0, 0);
    checkFunction('onProgress', options.onProgress ?? noop);
    beginWait(options);
    void new Mapping(source, fn as Mapper, { ...options }, getSettings(), outcomes);
  } catch (error) {
    outcomes.fail(error);
  }
  return toMapResult(outcomes) as MapResult<Result>;
}
