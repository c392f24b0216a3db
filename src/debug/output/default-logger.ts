import { builtin, isNode } from '../../core/node.js';
import { ownFile } from '../../core/stack.js';
import type { Logger } from '../types.js';

interface Pino {
  (destination: unknown): Logger;
  destination(options: object): unknown;
}

let logger: Logger | undefined;

/** Synchronous, since it must also write from a blocked thread and during exit. */
export function defaultLogger(): Logger {
  return (logger ??= load());
}

function load(): Logger {
  if (!isNode()) return { warn: (record, message) => console.warn(message, record) };
  try {
    const pino = builtin('module').createRequire(ownFile()!)('pino') as Pino;
    return pino(pino.destination({ dest: 2, sync: true }));
  } catch {
    // A bundle may stand where pino cannot be found. These are the lines that pino would write.
    const line = (record: object, msg: string): string =>
      JSON.stringify({ level: 40, time: Date.now(), pid: process.pid, ...record, msg });
    return { warn: (record, message) => builtin('fs').writeSync(2, `${line(record, message)}\n`) };
  }
}
