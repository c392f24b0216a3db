/** Async stacks for people. */
import { plain } from '../../../core/text.js';
import { counted, duration, spellStack } from '../../format.js';
import { painter, shorten, type Paint } from '../../output/render-story.js';
import type { Frame } from '../../types.js';
import type { AsyncStack, AsyncStacks, KeepAlive } from '../types.js';
import { MOST_FRAMES } from './summary.js';

/** Notes line up in a column, unless a stack is longer than this. */
const WIDEST = 70;

export interface TextOptions {
  readonly hasColour?: boolean;
  /** Whether to list the stacks that lie wholly in Node or in dependencies. */
  readonly showsOthers?: boolean;
  /** Says how to see those stacks. */
  readonly othersHint?: string;
}

function spell(frames: Frame[], paint: Paint): string {
  return spellStack(frames, (site) => paint('site', shorten(site)), MOST_FRAMES);
}

function notesOf({ holds = [], waitsFor, waitsIn, ms = 0 }: AsyncStack): string {
  const notes = [
    ...holds.map((primitive) => `holds ${primitive}`),
    waitsFor && `waits for ${waitsFor}`,
    waitsIn && `waits in ${waitsIn}`,
    ms >= 1000 && `for ${duration(ms)}`,
  ];
  return plain(notes.filter(Boolean).join(', '));
}

function rowsOf(stacks: AsyncStack[], paint: Paint): string[] {
  const marksEstimates = stacks.some(({ isExact }) => isExact);
  const counts = stacks.map(
    ({ count, isExact }) => `${marksEstimates && !isExact ? '~' : ''}${count}`,
  );
  const lengths = stacks.map(({ frames }) => spell(frames, painter(false)).length);
  const width = Math.max(0, ...lengths.filter((length) => length <= WIDEST));
  const digits = Math.max(...counts.map(({ length }) => length));
  return stacks.map((stack, n) => {
    const gap = ' '.repeat(Math.max(0, width - lengths[n]!) + 3);
    const count = counts[n]!.padStart(digits);
    return `  ${count} ×  ${spell(stack.frames, paint)}${gap}${notesOf(stack)}`.trimEnd();
  });
}

/** `subject` is such as "in process 4711". */
export function stacksText(
  report: AsyncStacks,
  subject: string,
  options: TextOptions = {},
): string[] {
  const { hasColour = false, showsOthers = false, othersHint } = options;
  const { stacks, otherStacks, gaps } = report;
  const paint = painter(hasColour);
  const listed = showsOthers ? [...stacks, ...otherStacks] : stacks;
  const isEstimate = listed.length > 0 && listed.every(({ isExact }) => !isExact);
  const amount =
    listed.length === 0 ? 'no async stack of your code' : counted(listed.length, 'async stack');
  const hidden = showsOthers ? 0 : otherStacks.length;
  const more = `${counted(hidden, 'more stack')} wholly in Node or in dependencies`;
  return [
    `${paint('warn', 'waitwise:')} ${amount} ${subject}${isEstimate ? paint('label', ' (counts are estimates)') : ''}`,
    ...rowsOf(listed, paint),
    ...(hidden > 0 ? [paint('label', `  and ${more}${othersHint ? `; ${othersHint}` : ''}`)] : []),
    ...gaps.map((gap) => `  ${gap}`),
  ];
}

export function keptAliveText(
  keptAliveBy: KeepAlive[],
  { hasColour = false }: TextOptions = {},
): string[] {
  const items = keptAliveBy.map(({ what, count, frames }) => {
    const place = frames ? `, opened at ${spell(frames, painter(hasColour))}` : '';
    return `${count > 1 ? `${count} × ` : ''}${plain(what)}${place}`;
  });
  const isShort =
    items.join().length <= WIDEST + 20 && keptAliveBy.every(({ frames }) => frames === undefined);
  if (isShort) return [`Kept alive by: ${items.join(', ') || 'nothing but running code'}`];
  return ['Kept alive by:', ...items.map((item) => `  ${item}`)];
}
