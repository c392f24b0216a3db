/** One timer that inspects all primitives, for everyone who has enabled debugging. */
import { now, Timer } from '../core/clock.js';
import { shared } from '../core/copies.js';
import { isNode } from '../core/node.js';
import { soon } from '../core/promises.js';
import { Detector } from './analysis/detector.js';
import { leak, type Finding } from './analysis/events.js';
import { Misuses } from './analysis/misuse.js';
import { snapshot } from './analysis/snapshot.js';
import { Blocks } from './loop/blocks.js';
import { toText } from './output/render-text.js';
import { deliver, guarded, log } from './publisher.js';
import { toSettings, type Settings } from './settings.js';
import { threadId } from './stacks/threads.js';
import { currentTracker, subscribe } from './tracking/subscription.js';
import type { DebugOptions } from './types.js';

interface Client extends Settings {
  readonly detector: Detector;
  /** Found in the middle of a call, and not yet delivered. */
  readonly pending: Finding[];
}

let clients: Client[] = [];
const blocks = /* @__PURE__ */ new Blocks();
let timer: Timer | undefined;
let period = 0;
let nextRoundAt = 0;
let hasSkipped = false;
let isReportDue = false;
/** The tracker's count of changes when the event loop last ran dry. */
let drainedAt: number | undefined;

function publish(find: (client: Client) => Finding[]): void {
  for (const client of clients) {
    guarded(() => {
      for (const finding of clients.includes(client) ? find(client) : [])
        deliver(finding, client, clients);
    });
  }
}

function schedule(): void {
  timer?.stop();
  timer = undefined;
  if (clients.length === 0) return;
  period = Math.max(
    5,
    Math.min(1000, ...clients.flatMap(({ stallAfter, interval }) => [stallAfter / 5, interval])),
  );
  currentTracker()!.tick(now());
  nextRoundAt = now() + period;
  timer = new Timer(period, onTimer, false);
}

function round(): void {
  schedule();
  publish(({ detector }) => detector.round(currentTracker()!.records, now()));
}

/** After the loop was blocked, everything looks stalled. So holders get one period to move. */
function onTimer(): void {
  hasSkipped = !hasSkipped && now() - nextRoundAt > 2 * period;
  if (hasSkipped) schedule();
  else round();
}

/** Reports what need not wait for the next round. Deferred, since a primitive is in the middle of a change. */
function reportSoon(): void {
  if (isReportDue) return;
  isReportDue = true;
  soon(() => {
    isReportDue = false;
    publish(({ detector, pending }) => [
      ...pending.splice(0),
      ...detector.recoveries(now()),
      ...detector.unread(-Infinity),
    ]);
  });
}

function onDrained(): void {
  drainedAt = currentTracker()?.changes;
}

function onExit(): void {
  const { records, changes } = currentTracker()!;
  blocks.flush();
  publish(({ detector, pending }) => [
    ...pending.splice(0),
    ...detector.lastRound(records, now(), drainedAt === changes),
  ]);
}

function track(client: Client): () => void {
  const misuses = new Misuses(client.stacks);
  return subscribe({
    stacks: client.stacks,
    awaits: client.awaits,
    findsEarlier: true,
    stallChanged: reportSoon,
    failureChanged(failure) {
      client.detector.noteFailure(failure);
      if (failure.state === 'abandoned') reportSoon();
    },
    optionsGiven: (subject, options, known) =>
      guarded(() => {
        const found = misuses
          .find(subject, options, known)
          .filter(({ event }) => client.isWanted(event));
        if (client.pending.push(...found) > 0) reportSoon();
      }),
    leaked: (span) =>
      publish((other) => (other === client && client.isWanted(span.primitive) ? [leak(span)] : [])),
    whileBlocked() {
      blocks.excuse();
      if (now() >= nextRoundAt) round();
    },
  });
}

export function logSnapshot(settings: Settings): void {
  guarded(() => {
    const taken = snapshot();
    const message = toText(taken);
    const record = { event: 'snapshot', threadId: threadId(), snapshot: taken };
    log(settings, {
      level: 'warn',
      record,
      message,
      story: { headline: `a snapshot\n${message}` },
    });
  });
}

function addClient(options: DebugOptions): () => void {
  const settings = toSettings(options);
  const client: Client = { ...settings, detector: new Detector(settings), pending: [] };
  const unsubscribe = track(client);
  const onSignal = (): void => logSnapshot(client);
  const process = isNode() ? globalThis.process : undefined;
  if (clients.length === 0) process?.on('beforeExit', onDrained).on('exit', onExit);
  if (client.snapshotOn !== undefined) process?.on(client.snapshotOn, onSignal);
  blocks.setClients((clients = [...clients, client]));
  schedule();

  return () => {
    if (!clients.includes(client)) return;
    blocks.flush();
    blocks.setClients((clients = clients.filter((other) => other !== client)));
    if (client.snapshotOn !== undefined) process?.off(client.snapshotOn, onSignal);
    if (clients.length === 0) process?.off('beforeExit', onDrained).off('exit', onExit);
    unsubscribe();
    schedule();
  };
}

/**
 * Starts reporting stalls, deadlocks, slow calls and leaks, and returns what stops it. It finds the waits and
 * holds that began earlier too, but not their lines or ages. Each call has its own options and its own `stop`.
 */
export function enableDebug(options: DebugOptions = {}): () => void {
  return shared('daemon', () => addClient)(options);
}
