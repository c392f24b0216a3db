/** One timer that inspects all primitives, for everyone who has enabled debugging. */
import { now, Timer } from '../core/clock.js';
import { shared } from '../core/copies.js';
import { warn } from '../core/errors.js';
import { builtin, isNode } from '../core/node.js';
import { isThenable, soon } from '../core/promises.js';
import { Detector } from './analysis/detector.js';
import { leak } from './analysis/events.js';
import { snapshot } from './analysis/snapshot.js';
import { defaultLogger } from './output/default-logger.js';
import { toText } from './output/render-text.js';
import { toSettings, type Settings } from './settings.js';
import { currentTracker, subscribe } from './tracking/tracker.js';
import type { DebugEvent, DebugOptions } from './types.js';

interface Client extends Settings {
  readonly detector: Detector;
}

let clients: Client[] = [];
let timer: Timer | undefined;
let nextRoundAt = 0;
let isReportDue = false;
/** The tracker's count of changes when the event loop last ran dry. */
let drainedAt: number | undefined;

/** A logger or hook must not break the program that it watches, nor fail unseen. */
function guarded(call: () => unknown): void {
  const report = (error: unknown): void => warn('a debug logger or hook threw', error);
  try {
    const result = call();
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}

/** Outputs that clients share get each event once, from the latest client that uses them. */
function log(client: Client, record: object, message: string): void {
  const { logger } = client;
  if (logger === false || clients.findLast((other) => other.logger === logger) !== client) return;
  guarded(() => (logger ?? defaultLogger()).warn(record, message));
}

function publish(find: (client: Client) => DebugEvent[]): void {
  for (const client of clients) {
    for (const event of clients.includes(client) ? find(client) : []) {
      const { message, ...record } = event;
      log(client, record, message);
      if (client === clients.at(-1) && isNode())
        builtin('diagnostics_channel').channel('waitwise').publish(event);
      guarded(() => client.onEvent?.(event));
    }
  }
}

function schedule(): void {
  timer?.stop();
  timer = undefined;
  if (clients.length === 0) return;
  const period = Math.max(
    5,
    Math.min(1000, ...clients.flatMap(({ stallAfter, interval }) => [stallAfter / 5, interval])),
  );
  currentTracker()!.tick(now());
  nextRoundAt = now() + period;
  timer = new Timer(period, round, false);
}

function round(): void {
  schedule();
  publish(({ detector }) => detector.round(currentTracker()!.records, now()));
}

/** Reports what need not wait for the next round. Deferred, since a primitive is in the middle of a change. */
function reportSoon(): void {
  if (isReportDue) return;
  isReportDue = true;
  soon(() => {
    isReportDue = false;
    publish(({ detector }) => [...detector.recoveries(now()), ...detector.unread(-Infinity)]);
  });
}

function onDrained(): void {
  drainedAt = currentTracker()?.changes;
}

function onExit(): void {
  const { records, changes } = currentTracker()!;
  publish(({ detector }) => detector.lastRound(records, now(), drainedAt === changes));
}

function addClient(options: DebugOptions): () => void {
  const settings = toSettings(options);
  const client = {
    ...settings,
    detector: new Detector(settings.stallAfter, settings.interval, settings.isWanted),
  };
  const unsubscribe = subscribe({
    stacks: settings.stacks,
    stallChanged: reportSoon,
    failureChanged(failure) {
      client.detector.noteFailure(failure);
      if (failure.state === 'abandoned') reportSoon();
    },
    leaked: (span) =>
      publish((other) => (other === client && client.isWanted(span.primitive) ? [leak(span)] : [])),
    whileBlocked: () => void (now() >= nextRoundAt && round()),
  });
  const onSignal = (): void => {
    const taken = snapshot();
    const { logger = defaultLogger() } = client;
    guarded(() => logger && logger.warn({ event: 'snapshot', snapshot: taken }, toText(taken)));
  };
  const process = isNode() ? globalThis.process : undefined;
  if (clients.length === 0) process?.on('beforeExit', onDrained).on('exit', onExit);
  if (client.snapshotOn !== undefined) process?.on(client.snapshotOn, onSignal);
  clients = [...clients, client];
  schedule();

  return () => {
    if (!clients.includes(client)) return;
    clients = clients.filter((other) => other !== client);
    if (client.snapshotOn !== undefined) process?.off(client.snapshotOn, onSignal);
    if (clients.length === 0) process?.off('beforeExit', onDrained).off('exit', onExit);
    unsubscribe();
    schedule();
  };
}

/**
 * Starts reporting stalls, deadlocks, slow calls and leaks, and returns what stops it. Waits and
 * holds that began earlier are not seen. Each call has its own options and its own `stop`.
 */
export function enableDebug(options: DebugOptions = {}): () => void {
  return shared('daemon', () => addClient)(options);
}
