/** Reads what came along a worker's lifeline. The first to know of its end uses this: the worker, its supervisor or its caller. */
import { messageOf } from '../../../core/errors.js';
import { reclaim } from '../../../primitives/shared/permit-table.js';
import { packThrown } from './port-codec.js';
import type { ExitReport, LifelineMessage } from './protocol.js';

export class LifelineReader {
  readonly #tables = new Map<string, Extract<LifelineMessage, { type: 'table' }>>();
  #lastWords: ExitReport | undefined;

  take(message: LifelineMessage): void {
    if (message.type === 'exit') this.#lastWords = message.report;
    else this.#tables.set(message.id, message);
  }

  /** For when the worker has ended. Gives back its permits, and says why it did. */
  close(hadStarted: boolean): ExitReport {
    for (const { buffer, threadId } of this.#tables.values())
      reclaim(new Int32Array(buffer), threadId);
    if (this.#lastWords !== undefined) return this.#lastWords;
    if (!hadStarted) return failedStart(new Error('its thread ended'));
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

export function failedStart(error: unknown): ExitReport {
  return {
    code: 'WORKER_LOAD_FAILED',
    reason: `did not start: ${messageOf(error)}`,
    cause: packThrown(error, 'the runner'),
  };
}
