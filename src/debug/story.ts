/** What an event says to people. It is told on one line as its message, and on several on a terminal. */
import { spellStack, type Frames } from './format.js';

export interface Row {
  readonly label: string;
  readonly frames?: Frames | undefined;
  /** Follows the frames. It must be safe to print. */
  readonly text?: string;
  /** It says more about the row before it. */
  readonly isDetail?: boolean;
}

export interface Story {
  readonly headline: string;
  readonly rows?: Row[];
  readonly advice?: string;
}

export function valueOf(
  { frames = [], text = '' }: Row,
  spellSite?: (site: string) => string,
): string {
  return `${spellStack(frames, spellSite)}${text}`.trim();
}

export function onOneLine({ headline, rows = [], advice }: Story): string {
  const told = rows.map((row) => {
    const words = `${row.label} ${valueOf(row)}`.trim();
    return row.isDetail ? `, ${words}` : `. ${words[0]!.toUpperCase()}${words.slice(1)}`;
  });
  return `${headline}${told.join('')}.${advice === undefined ? '' : ` ${advice}`}`;
}
