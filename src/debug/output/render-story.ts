/** A story for a terminal: aligned rows, short paths and colour. */
import { builtin } from '../../core/node.js';
import { withoutColumn } from '../format.js';
import { valueOf, type Story } from '../story.js';

const COLOURS = { warn: '1;33', info: '1;34', site: '36', label: '2' };

export type Level = 'warn' | 'info';

/** Without its column, and relative to the working folder if it lies inside. */
export function shorten(site: string): string {
  const { isAbsolute, relative } = builtin('path');
  const place = withoutColumn(site);
  const inside = isAbsolute(place) ? relative(process.cwd(), place) : place;
  return inside.startsWith('..') ? place : inside;
}

export type Paint = (style: keyof typeof COLOURS, text: string) => string;

export function painter(hasColour: boolean): Paint {
  return (style, text) => (hasColour ? `\x1b[${COLOURS[style]}m${text}\x1b[0m` : text);
}

export function renderStory(
  { headline, rows = [], advice }: Story,
  level: Level,
  hasColour: boolean,
): string {
  const paint = painter(hasColour);
  const { threadId } = builtin('worker_threads');
  const labels = rows.map(({ label, isDetail }) => (isDetail ? `    ${label}` : label));
  const width = Math.max(0, ...labels.map((label) => label.length));
  const lines = rows.map(
    (row, n) =>
      `  ${paint('label', labels[n]!.padEnd(width))}  ${valueOf(row, (site) => paint('site', shorten(site)))}`,
  );
  const head = `${paint(level, threadId === 0 ? 'waitwise:' : `waitwise, thread ${threadId}:`)} ${headline}`;
  return [head, ...lines, ...(advice === undefined ? [] : [`  ${advice}`])].join('\n');
}
