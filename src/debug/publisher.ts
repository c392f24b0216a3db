/** Hands findings to the loggers and hooks of everyone who has enabled debugging. */
import { warn } from '../core/errors.js';
import { isNode } from '../core/node.js';
import { isThenable } from '../core/promises.js';
import type { Finding } from './analysis/events.js';
import { channelNamed } from './channels.js';
import { logByDefault, type Entry } from './output/default-logger.js';
import type { Settings } from './settings.js';

/** A logger or hook must not break the program that it watches, nor fail unseen. */
export function guarded(call: () => unknown): void {
  const report = (error: unknown): void => warn('a debug logger or hook threw', error);
  try {
    const result = call();
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}

export function entryOf({ event: { message, ...record }, story }: Finding): Entry {
  return { level: record.event === 'busy' ? 'info' : 'warn', record, message, story };
}

export function log({ logger, format }: Settings, entry: Entry): void {
  if (logger === undefined) guarded(() => logByDefault(entry, format));
  else if (logger) guarded(() => logger[entry.level]?.(entry.record, entry.message));
}

/** Outputs that clients share get each event once, from the latest client that uses them. */
export function deliver(
  finding: Finding,
  client: Settings,
  all: readonly Settings[],
  isOnStderr = false,
): void {
  const isLatest = all.findLast((other) => other.logger === client.logger) === client;
  const isTold = finding.event.duplicate === true || (isOnStderr && client.logger === undefined);
  if (isLatest && !isTold) log(client, entryOf(finding));
  if (client === all.at(-1) && isNode()) channelNamed('waitwise').publish(finding.event);
  guarded(() => client.onEvent?.(finding.event));
}
