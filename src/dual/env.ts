import { checkChoice, checkCount, checkPeriod, show } from '../core/check.js';
import { Executor } from './executor/executor.js';
import type { DualDefaults } from './types.js';

/**
 * Options for `dual.with`, from `WAITWISE_*` variables. It is opt-in, since the environment must
 * not change what a library's functions return.
 */
export function optionsFromEnv(
  env: Record<string, string | undefined> = globalThis.process?.env ?? {},
): DualDefaults {
  function read<T>(suffix: string, parse: (variable: string, text: string) => T): T | undefined {
    const variable = `WAITWISE_${suffix}`;
    const text = env[variable]?.trim();
    return text ? parse(variable, text) : undefined;
  }
  const toNumber = (variable: string, text: string): number => {
    if (Number.isNaN(Number(text)))
      throw new TypeError(`${variable} must be a number, got ${show(text)}`);
    return Number(text);
  };
  const count = (variable: string, text: string): number =>
    checkCount(variable, toNumber(variable, text));
  const oneOf =
    <T extends string>(...choices: T[]) =>
    (variable: string, text: string): T =>
      checkChoice(variable, text as T, choices);

  const max = read('CACHE_MAX', count);
  const ttl = read('CACHE_TTL', (variable, text) =>
    checkPeriod(variable, toNumber(variable, text)),
  );
  const limit = read('RUNS_PER_MINUTE', count);
  const kind = read('EXECUTOR', oneOf('threads', 'processes'));
  const size = read('EXECUTOR_SIZE', count);
  if (size !== undefined && kind === undefined)
    throw new TypeError('WAITWISE_EXECUTOR_SIZE is set, but WAITWISE_EXECUTOR is not');

  const options: DualDefaults = {
    default: read('DEFAULT_MODE', oneOf('sync', 'async')),
    cache: (max ?? ttl) === undefined ? undefined : { max, ttl },
    rate: limit === undefined ? undefined : { limit, per: 60_000 },
    semaphore: read('SEMAPHORE', count),
    executor: size === undefined ? kind : new Executor({ kind, size }),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
