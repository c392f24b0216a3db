/** How reports spell things. Users' text is quoted, so it cannot break a line or steer a terminal. */
import { plain, quote } from '../core/text.js';
import type { Frame, Party, PrimitiveName } from './types.js';

const MOST_FRAMES = 3;

export type Frames = readonly (Frame | { site: string; name: string | undefined })[];

export function withoutColumn(site: string): string {
  return site.replace(/:\d+$/, '');
}

/** The frames that are shown: the first few, of which no two in a row are on one line. */
export function shownFrames<F extends { site: string }>(
  frames: readonly F[],
  most = MOST_FRAMES,
): F[] {
  const lineOf = (frame: F | undefined): string | undefined => frame && withoutColumn(frame.site);
  return frames.filter((frame, n) => lineOf(frame) !== lineOf(frames[n - 1])).slice(0, most);
}

export function spellStack(
  frames: Frames,
  spellSite = (site: string): string => site,
  most = MOST_FRAMES,
): string {
  const spell = (frame: Frames[number]): string => {
    const name = 'name' in frame ? frame.name : frame.function;
    return `${spellSite(plain(frame.site))}${name === undefined ? '' : ` ${plain(name)}`}`;
  };
  return shownFrames(frames, most).map(spell).join(' < ');
}

export function title({ kind, name, keyNumber }: PrimitiveName): string {
  return `${kind}${name === null ? '' : ` ${quote(name)}`}${keyNumber === undefined ? '' : ` key #${keyNumber}`}`;
}

/** It runs no getter of the user's. */
export function functionName(fn: unknown): string | undefined {
  const name: unknown =
    typeof fn === 'function' && Object.getOwnPropertyDescriptor(fn, 'name')?.value;
  return typeof name === 'string' && name !== '' ? name : undefined;
}

export function counted(count: number, noun: string): string {
  return count === 1 ? `1 ${noun}` : `${count} ${noun}s`;
}

/** Keeps the order in which the keys first come. */
export function groupsOf<T>(items: Iterable<T>, keyOf: (item: T) => unknown): [T, ...T[]][] {
  const groups = new Map<unknown, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item]);
  }
  return [...groups.values()];
}

export function duration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function at(site: string | undefined): string {
  return site === undefined ? '' : ` at ${plain(site)}`;
}

export function state(facts: Record<string, unknown>): string {
  const spell = (value: unknown): string =>
    plain(typeof value === 'object' ? JSON.stringify(value) : String(value));
  return Object.entries(facts)
    .map(([fact, value]) => `${fact} ${spell(value)}`)
    .join(', ');
}

export const UNKNOWN = 'line and age unknown';

export function notesOn(one: Partial<Party>): string {
  const { weight, awaits, args, leaked, role, function: name, context } = one;
  const notes = [
    role ? plain(role) : name && `function ${plain(name)}`,
    weight && `weight ${weight}`,
    awaits && `awaits ${awaits}`,
    args && `arguments ${plain(args)}`,
    leaked && 'leaked',
    context !== undefined && `context ${plain(JSON.stringify(context))}`,
  ].filter(Boolean);
  return notes.length === 0 ? '' : ` (${notes.join(', ')})`;
}

export function party(one: Party): string {
  if (!one.unknown) return `for ${duration(one.ms)}${at(one.site)}${notesOn(one)}`;
  const hasLine = (one.site ?? one.suspendedAt) !== undefined;
  return `${hasLine ? 'for an unknown time' : `since before debugging began, ${UNKNOWN}`}${at(one.site)}${notesOn(one)}`;
}
