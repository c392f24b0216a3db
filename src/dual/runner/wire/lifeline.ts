/** Reads what came along a worker's lifeline. Whoever holds that end uses this: the supervisor, or else the caller. */
import { reclaim } from '../../../primitives/shared/permit-table.js';
import { packThrown } from './port-codec.js';
import type { ExitReport, LifelineMessage } from './protocol.js';

export class LifelineReader {
  readonly #tables = new Map<string, Extract<LifelineMessage, { type: 'table' }>>();
  #lastWords: ExitReport | undefined;

  take(message: LifelineMessage): void {
    if (message.type === 'exit') this.#lastWords ??= message.report;
    else this.#tables.set(message.id, message);
  }

  /** For when the worker has ended. Gives back its permits, and says why it did. */
  close(): ExitReport {
    for (const { buffer, threadId } of this.#tables.values())
      reclaim(new Int32Array(buffer), threadId);
    if (this.#lastWords !== undefined) return this.#lastWords;
    // Unless its caller has stopped it, only a full heap ends a thread without a word.
    const error = Object.assign(new Error('its heap is full'), {
      code: 'ERR_WORKER_OUT_OF_MEMORY',
    });
    return {
      code: 'WORKER_OUT_OF_MEMORY',
      reason: 'ran out of memory',
      cause: packThrown(error, 'the runner'),
    };
  }
}
