/** Checks the daemon's options, and fills in their defaults. */
import {
  checkChoice,
  checkFlag,
  checkFunction,
  checkKeys,
  checkPeriod,
  wrongType,
} from '../core/check.js';
import { builtin, isNode, readEnv } from '../core/node.js';
import type { DebugOptions } from './types.js';

/** Undefined for text on a terminal, and JSON elsewhere. */
export type Format = 'json' | 'text' | undefined;

export interface Settings extends Pick<
  DebugOptions,
  'logger' | 'onEvent' | 'snapshotOn' | 'context'
> {
  format: Format;
  stallAfter: number;
  interval: number;
  stacks: boolean;
  awaits: boolean;
  isWanted: (primitive: { name: string | null }) => boolean;
}

export function checkSignal(option: string, value: string): string {
  if (!isNode()) throw wrongType(option, 'left out where there are no signals', value);
  const canListen =
    Object.hasOwn(builtin('os').constants.signals, value) &&
    !['SIGKILL', 'SIGSTOP'].includes(value);
  if (!canListen) throw wrongType(option, 'the name of a signal, such as SIGUSR2', value);
  return value;
}

function matcher(patterns: readonly string[]): Settings['isWanted'] {
  if (!Array.isArray(patterns) || patterns.some((pattern) => typeof pattern !== 'string')) {
    throw wrongType('names', 'an array of strings', patterns);
  }
  const compile = (pattern: string): RegExp =>
    new RegExp(`^${pattern.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*')}$`, 's');
  const included = patterns.filter((pattern) => !pattern.startsWith('-')).map(compile);
  const excluded = patterns
    .filter((pattern) => pattern.startsWith('-'))
    .map((pattern) => compile(pattern.slice(1)));
  return ({ name }) => {
    const matches = (pattern: RegExp): boolean => pattern.test(name ?? '');
    return (included.length === 0 || included.some(matches)) && !excluded.some(matches);
  };
}

export function toSettings(options: DebugOptions): Settings {
  checkKeys(options, [
    'logger',
    'stallAfter',
    'interval',
    'stacks',
    'awaits',
    'names',
    'snapshotOn',
    'onEvent',
    'context',
  ]);
  const {
    logger,
    onEvent,
    context,
    snapshotOn,
    stallAfter = 5000,
    interval = 60_000,
    stacks = true,
    awaits = stacks,
    names = [],
  } = options;
  const format = readEnv('WAITWISE_FORMAT') || undefined;
  if (logger !== undefined && logger !== false) checkFunction('logger.warn', logger?.warn);
  if (onEvent !== undefined) checkFunction('onEvent', onEvent);
  if (context !== undefined) checkFunction('context', context);
  return {
    logger,
    onEvent,
    context,
    snapshotOn: snapshotOn === undefined ? undefined : checkSignal('snapshotOn', snapshotOn),
    stallAfter: checkPeriod('stallAfter', stallAfter),
    interval: checkPeriod('interval', interval),
    stacks: checkFlag('stacks', stacks),
    awaits: checkFlag('awaits', awaits),
    format:
      format === undefined
        ? undefined
        : checkChoice<Format>('WAITWISE_FORMAT', format as Format, ['json', 'text']),
    isWanted: matcher(names),
  };
}
