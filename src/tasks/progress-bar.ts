import { nameFrom, type NameOptions } from '../core/check.js';
import { now } from '../core/clock.js';
import { plain } from '../core/text.js';
import type { Progress } from '../mapping/types.js';

const WIDTH = 24;
const REDRAW_MS = 50;

/** An `onProgress` that draws a bar on stderr. It is quiet when that is no terminal. */
export function progressBar(options?: NameOptions): (progress: Progress) => void {
  const name = nameFrom(options);
  const label = name === undefined ? '' : `${plain(name.replace(/\p{Cc}/gu, ' '))} `;
  let drawnAt = -Infinity;
  return ({ done, total }) => {
    const stream = globalThis.process?.stderr;
    const isLast = done === total;
    if (!stream?.isTTY || (!isLast && now() - drawnAt < REDRAW_MS)) return;
    drawnAt = now();
    const filled = total ? Math.min(WIDTH, Math.floor((WIDTH * done) / total)) : 0;
    const bar = `${'█'.repeat(filled)}${'░'.repeat(WIDTH - filled)} ${done}/${total}`;
    stream.write(
      `\r${label}${total === undefined ? `${done} done` : bar}\x1b[K${isLast ? '\n' : ''}`,
    );
  };
}
