/** The optional peers of the build step. */
import type * as MagicString from 'magic-string';
import type * as Oxc from 'oxc-parser';
import { requirePeer } from '../core/peers.js';

export interface Libraries {
  oxc: typeof Oxc;
  strings: typeof MagicString;
}

/** What to pass to `npm install`. `more` is what an entry needs besides these two. */
export function installOptions(more = ''): string {
  return `--save-dev oxc-parser magic-string ${more}`.trim();
}

export function loadLibraries(entry: string, more?: string): Libraries {
  const install = installOptions(more);
  return {
    oxc: requirePeer('oxc-parser', entry, install),
    strings: requirePeer('magic-string', entry, install),
  };
}

/** For Node's thread of hooks, where most releases of Node 22 and 24 cannot `require` an ES module. */
export async function importLibraries(): Promise<Libraries> {
  const [oxc, strings] = await Promise.all([import('oxc-parser'), import('magic-string')]);
  return { oxc, strings };
}
