/** How reports spell things. Users' text is quoted, so it cannot break a line or steer a terminal. */
import { plain, quote } from '../core/text.js';
import type { Party } from './types.js';

export function title({ kind, name }: { kind: string; name: string | null }): string {
  return name === null ? kind : `${kind} ${quote(name)}`;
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

export function party({ site, ms, weight, awaits, args, leaked }: Party): string {
  const notes = [
    weight && `weight ${weight}`,
    awaits && `awaits ${awaits}`,
    args && `arguments ${plain(args)}`,
    leaked && 'leaked',
  ].filter(Boolean);
  return `for ${duration(ms)}${at(site)}${notes.length === 0 ? '' : ` (${notes.join(', ')})`}`;
}
