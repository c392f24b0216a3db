import { checkDuration, checkFunction, checkKeys, checkLimit } from '../core/check.js';
import { andThen, type Awaitable } from '../core/promises.js';

/** Which failures are tried again, how often, and after what delay. */
export interface RetryOptions {
  /** The most attempts, counting the first. */
  attempts: number;
  /** Whether this failure deserves another attempt. By default every one does. */
  when?: ((error: unknown, attempt: number) => boolean | PromiseLike<boolean>) | undefined;
  /** Milliseconds until the next attempt. By default 50 to 100, doubling up to 30 s. */
  delay?: number | ((error: unknown, attempt: number) => number | PromiseLike<number>) | undefined;
}

/** The delay before the next attempt, or undefined if the failure is final. */
export type RetryPolicy = (error: unknown, attempt: number) => Awaitable<number | undefined>;

function backOff(_error: unknown, attempt: number): number {
  return (Math.min(100 * 2 ** (attempt - 1), 30_000) * (1 + Math.random())) / 2;
}

export function toRetryPolicy(retry: number | RetryOptions = 1): RetryPolicy {
  const options = typeof retry === 'number' ? { attempts: retry } : retry;
  checkKeys(options, ['attempts', 'when', 'delay'], 'retry');
  const { attempts, when = () => true, delay = backOff } = options;
  checkLimit('retry.attempts, which counts the first,', attempts, 1);
  checkFunction('retry.when', when);
  if (typeof delay !== 'function') checkDuration('retry.delay', delay);
  const delayAfter: RetryPolicy = (error, attempt) =>
    typeof delay === 'function'
      ? andThen(delay(error, attempt), (ms) => checkDuration('what retry.delay returns', ms))
      : delay;
  return (error, attempt) =>
    andThen(attempt < attempts && when(error, attempt), (isWanted) =>
      isWanted ? delayAfter(error, attempt) : undefined,
    );
}
