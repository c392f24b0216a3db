/** Writes to stderr. Synchronously, since it must also write from a blocked thread and during exit. */
import { builtin, isNode, readEnv } from '../../core/node.js';
import { ownFile } from '../../core/stack.js';
import type { Format } from '../settings.js';
import type { Story } from '../story.js';
import type { Logger } from '../types.js';
import { renderStory, type Level } from './render-story.js';

export interface Entry {
  readonly level: Level;
  readonly record: object;
  readonly message: string;
  readonly story: Story;
}

interface Pino {
  (destination: unknown): Required<Logger>;
  destination(options: object): unknown;
}

const PINO_LEVELS = { info: 30, warn: 40 };

/** Null where it cannot be found, as beside a bundle. */
let pino: Required<Logger> | null | undefined;

let isLogging = false;

/** Whether the running code is this logger's, which may be loading pino. */
export function isInDefaultLogger(): boolean {
  return isLogging;
}

function loadPino(): Required<Logger> | null {
  try {
    const create = builtin('module').createRequire(ownFile()!)('pino') as Pino;
    return create(create.destination({ dest: 2, sync: true }));
  } catch {
    return null;
  }
}

function isText(format: Format): boolean {
  return format === undefined ? builtin('tty').isatty(2) : format === 'text';
}

/** As text, or as the line that pino would write. It loads no module, and so may interrupt any code. */
export function toLine({ level, record, message, story }: Entry, format: Format): string {
  if (isText(format))
    return `${renderStory(story, level, builtin('tty').isatty(2) && !readEnv('NO_COLOR'))}\n`;
  const head = {
    level: PINO_LEVELS[level],
    time: Date.now(),
    pid: process.pid,
    hostname: builtin('os').hostname(),
  };
  return `${JSON.stringify({ ...head, ...record, msg: message })}\n`;
}

export function writeLine(line: string): void {
  const bytes = Buffer.from(line);
  for (let done = 0; done < bytes.length;) {
    try {
      done += builtin('fs').writeSync(2, bytes, done);
    } catch (error) {
      // A pipe is full until its reader has caught up.
      if ((error as { code?: string }).code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
  }
}

export function logByDefault(entry: Entry, format: Format): void {
  const { level, record, message } = entry;
  if (!isNode()) return console[level](message, record);
  isLogging = true;
  try {
    if (pino === undefined && !isText(format)) pino = loadPino();
    if (pino && !isText(format)) pino[level](record, message);
    else writeLine(toLine(entry, format));
  } finally {
    isLogging = false;
  }
}
