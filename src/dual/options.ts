/** The checks that the options of functions, modules and classes share. */
import { checkChoice, nameFrom, wrongType } from '../core/check.js';
import { Executor } from './executor/executor.js';
import type { DualOptions } from './types.js';

export const MODIFIER_KEYS = ['cache', 'rate', 'semaphore', 'timeout'];
export const DEFAULT_KEYS = ['module', 'default', 'thread', 'executor', ...MODIFIER_KEYS];

export function checkOptions(options: DualOptions, keys: string[]): void {
  nameFrom(options, keys);
  const { id, thread, executor } = options;
  if (id !== undefined && typeof id !== 'string') throw wrongType('id', 'a string', id);
  if (options.default !== undefined) checkChoice('default', options.default, ['sync', 'async']);
  if (thread !== undefined) checkChoice('thread', thread, ['worker']);
  if (
    executor !== undefined &&
    executor !== 'threads' &&
    executor !== 'processes' &&
    !(executor instanceof Executor)
  ) {
    throw wrongType('executor', '"threads", "processes" or an Executor', executor);
  }
}
