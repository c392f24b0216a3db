/** How reports spell things. Users' text is quoted, so it cannot break a line or steer a terminal. */
import type { Party } from './types.js';

export function plain(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function title({ kind, name }: { kind: string; name: string | null }): string {
  return name === null ? kind : `${kind} ${plain(JSON.stringify(name))}`;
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
