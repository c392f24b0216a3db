/** Lets a worker load TypeScript the way that its caller does. */
import { builtin } from '../../core/node.js';
import { importFrom } from './evaluate.js';

function isTypeScript(specifier: string): boolean {
  return /\.[cm]?tsx?$/.test(specifier.replace(/[?#].*/, ''));
}

function stripsTypes(): boolean {
  return Boolean((process.features as { typescript?: unknown }).typescript);
}

let registration: Promise<boolean> | undefined;

async function registerTsx(origins: string[]): Promise<boolean> {
  for (const origin of origins) {
    const require = builtin('module').createRequire(origin);
    try {
      require.resolve('tsx/esm/api');
    } catch {
      continue;
    }
    const file = origin.startsWith('file:') ? builtin('url').fileURLToPath(origin) : origin;
    // Imported, since the CommonJS build of this entry cannot find its own hooks.
    for (const api of [require('tsx/cjs/api'), await importFrom(file, 'tsx/esm/api')])
      (api as { register(): void }).register();
    return true;
  }
  return false;
}

/**
 * Registers tsx if the caller runs under it, or if Node alone would not do what the caller's tools
 * did. Returns the fix to suggest if the module then fails to load.
 */
export async function prepareFor(
  specifier: string,
  from: string,
  callersTsx: string | undefined,
): Promise<string> {
  const isNeeded =
    callersTsx !== undefined ||
    (isTypeScript(specifier) && (!stripsTypes() || 'VITEST' in process.env));
  if (!isNeeded || (await (registration ??= registerTsx([callersTsx ?? from, from])))) return '';
  return '\nTo load TypeScript there, install tsx (npm install --save-dev tsx), or compile the module first.';
}
