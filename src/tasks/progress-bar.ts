import { checkAmount, nameFrom, type NameOptions } from '../core/check.js';
import { now } from '../core/clock.js';
import { plain } from '../core/text.js';
import type { Progress } from '../mapping/types.js';

const WIDTH = 24;
const REDRAW_MS = 50;
/** The rate is that of about this much of the recent past. */
const RECENT_MS = 30_000;
const SHORTEST_MS = 200;

export interface ProgressBarOptions extends NameOptions {
  /** How many items were done before this run, and are not in its source. They count as done, but not for the rate. */
  initial?: number | undefined;
}

/** Measures how fast a count rises. */
class Speedometer {
  /** Oldest first. */
  #samples = [{ time: now(), done: 0 }];

  /** Items a second, or undefined while there is too little to go by. */
  measure(time: number, done: number): number | undefined {
    const last = this.#samples.at(-1)!;
    // A count that falls is that of another run. One that begins high includes earlier work.
    if (done < last.done || (last.done === 0 && done > 1)) this.#samples = [];
    this.#samples.push({ time, done });
    while (this.#samples.length > 2 && this.#samples[1]!.time <= time - RECENT_MS)
      this.#samples.shift();
    const first = this.#samples[0]!;
    const ms = time - first.time;
    return ms < SHORTEST_MS || done === first.done ? undefined : (1000 * (done - first.done)) / ms;
  }
}

function rateText(perSecond: number): string {
  const [figure, unit] = perSecond >= 1 ? [perSecond, 's'] : [60 * perSecond, 'min'];
  return `${figure >= 100 ? Math.round(figure) : Number(figure.toPrecision(2))}/${unit}`;
}

/** Such as 0:07 or 1:02:03. */
function clockText(seconds: number): string {
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const parts = [...(hours > 0 ? [hours] : []), minutes, seconds % 60];
  return parts.map((part, n) => String(part).padStart(n === 0 ? 1 : 2, '0')).join(':');
}

function lineFor(done: number, total: number | undefined, perSecond: number | undefined): string {
  const rate = perSecond === undefined ? '' : `, ${rateText(perSecond)}`;
  if (total === undefined) return `${done} done${rate}`;
  const filled = total ? Math.min(WIDTH, Math.floor((WIDTH * done) / total)) : 0;
  const left =
    perSecond && done < total ? `, ${clockText(Math.ceil((total - done) / perSecond))} left` : '';
  return `${'█'.repeat(filled)}${'░'.repeat(WIDTH - filled)} ${done}/${total}${rate}${left}`;
}

/** An `onProgress` that draws a bar on stderr, with the rate and the time left. It is quiet when that is no terminal. */
export function progressBar(options: ProgressBarOptions = {}): (progress: Progress) => void {
  const name = nameFrom(options, ['initial']);
  const initial = checkAmount('initial', options.initial ?? 0);
  const label = name === undefined ? '' : `${plain(name.replace(/\p{Cc}/gu, ' '))} `;
  const speedometer = new Speedometer();
  let drawnAt = -Infinity;
  return ({ done, total }) => {
    const stream = globalThis.process?.stderr;
    const isLast = done === total;
    if (!stream?.isTTY || (!isLast && now() - drawnAt < REDRAW_MS)) return;
    drawnAt = now();
    const perSecond = speedometer.measure(drawnAt, done);
    const line = lineFor(initial + done, total === undefined ? total : initial + total, perSecond);
    // A line that wraps cannot be drawn over.
    const shown = [...(label + line)].slice(0, (stream.columns || Infinity) - 1).join('');
    stream.write(`\r${shown}\x1b[K${isLast ? '\n' : ''}`);
  };
}
