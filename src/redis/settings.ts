/** The options that every Redis limit takes. */
import { checkChoice } from '../core/check.js';
import {
  toLimiterSettings,
  type LimiterOptions,
  type LimiterSettings,
} from '../primitives/limits/limit-engine.js';

/** The last argument of every Redis limit. */
export interface RedisLimiterOptions extends LimiterOptions {
  /**
   * What a call does while Redis cannot be reached. By default it waits, and `tryAcquire` says no.
   * With `'reject'`, both fail with `REDIS_FAILED`, so that the program can fall back.
   */
  whenDown?: 'wait' | 'reject' | undefined;
}

export interface RedisSettings extends LimiterSettings {
  readonly rejectsWhenDown: boolean;
}

export function toRedisSettings(
  key: string,
  options: RedisLimiterOptions = {},
  others: string[] = [],
): RedisSettings {
  const { name = key, maxWaiting } = toLimiterSettings(options, ['whenDown', ...others]);
  const whenDown = checkChoice('whenDown', options.whenDown ?? 'wait', ['wait', 'reject']);
  return { name, maxWaiting, rejectsWhenDown: whenDown === 'reject' };
}
