/**
 * Reports a blocked event loop. Stderr gets the record during the block. Loggers and hooks get it when
 * the loop turns again, since they are users' code, and must not run in the middle of other code.
 */
import { isNode } from '../../core/node.js';
import * as events from '../analysis/events.js';
import { isInDefaultLogger, toLine, writeLine } from '../output/default-logger.js';
import { deliver, entryOf, guarded } from '../publisher.js';
import type { Settings } from '../settings.js';
import { NO_STACK, type Stack } from '../stacks/frames.js';
import type { SpanRecord } from '../tracking/records.js';
import { watchLoop, type LoopListener, type LoopWatcher } from './loop-watcher.js';

/** A native call cannot be interrupted. Its line is told when it returns, unless that takes this much longer. */
const NATIVE_MS = 2000;
/** Loading a module or collecting garbage can take this long. */
const SHORTEST_MS = 150;

export class Blocks implements LoopListener {
  #clients: readonly Settings[] = [];
  #watcher: LoopWatcher | undefined;
  /** How long the present block had lasted at each client's last report. */
  readonly #reportedAt = new Map<Settings, number>();
  readonly #undelivered: [Settings, events.Finding][] = [];

  setClients(clients: readonly Settings[]): void {
    this.#watcher?.stop();
    this.#watcher = undefined;
    this.#clients = clients;
    if (clients.length === 0) return;
    const stallAfter = Math.max(
      SHORTEST_MS,
      Math.min(...clients.map((client) => client.stallAfter)),
    );
    const writer = clients.findLast(
      ({ logger, isWanted }) => logger !== false && isWanted(events.EVENT_LOOP),
    );
    const after = (writer?.stallAfter ?? 0) + NATIVE_MS;
    guarded(() => {
      const lastResort =
        writer && isNode()
          ? {
              line: toLine(entryOf(events.blocked(after, NO_STACK, undefined)), writer.format),
              after,
            }
          : undefined;
      this.#watcher = watchLoop({ stallAfter, lastResort }, this);
    });
  }

  excuse(): void {
    this.#watcher?.excuse();
  }

  blocked(ms: number, stack: Stack, holder: SpanRecord | undefined): void {
    if (isInDefaultLogger()) return this.excuse();
    const due = this.#clients.filter((client) => {
      const last = this.#reportedAt.get(client);
      const isDue = last === undefined ? ms >= client.stallAfter : ms - last >= client.interval;
      return isDue && client.isWanted(holder?.primitive ?? events.EVENT_LOOP);
    });
    if (due.length === 0) return;
    const finding = events.blocked(ms, stack, holder);
    for (const client of due) {
      if (!this.#reportedAt.has(client)) this.#undelivered.push([client, finding]);
      this.#reportedAt.set(client, ms);
    }
    const writer = this.#clients.findLast(({ logger }) => logger !== false);
    if (writer && due.includes(writer))
      guarded(() => writeLine(toLine(entryOf(finding), writer.format)));
  }

  /** Delivers without waiting for the loop. The block counts as over, or the hooks would be blamed for it. */
  flush(): void {
    this.excuse();
    this.turned();
  }

  turned(): void {
    this.#reportedAt.clear();
    for (const [client, finding] of this.#undelivered.splice(0))
      if (this.#clients.includes(client)) deliver(finding, client, this.#clients, true);
  }
}
