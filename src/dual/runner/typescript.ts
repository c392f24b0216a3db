/** Lets a worker load TypeScript the way that its caller does. */
import { builtin } from '../../core/node.js';

export function isTypeScript(specifier: string): boolean {
  return /\.[cm]?tsx?$/.test(specifier.replace(/[?#].*/, ''));
}

function stripsTypes(): boolean {
  return Boolean((process.features as { typescript?: unknown }).typescript);
}

let isRegistered = false;

/**
 * Registers tsx if the caller runs under it, or if Node alone would not do what the caller's tools
 * did. Returns the fix to suggest if the module then fails to load.
 */
export function prepareFor(
  specifier: string,
  from: string,
  callersTsx: string | undefined,
): string {
  const isNeeded =
    callersTsx !== undefined ||
    (isTypeScript(specifier) && (!stripsTypes() || 'VITEST' in process.env));
  if (!isNeeded || isRegistered) return '';
  for (const origin of [callersTsx ?? from, from]) {
    try {
      const require = builtin('module').createRequire(origin);
      for (const api of ['tsx/cjs/api', 'tsx/esm/api'])
        (require(api) as { register(): void }).register();
      isRegistered = true;
      return '';
    } catch (error) {
      if ((error as { code?: string }).code !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  return '\nTo load TypeScript there, install tsx (npm install --save-dev tsx), or compile the module first.';
}
