/** Loads TypeScript in any thread, the way that the caller's tools do. */
import type { HostData } from '../../core/host.js';
import { builtin } from '../../core/node.js';
import { importFrom } from './evaluate.js';

export type Namespace = Record<string, unknown>;

function isTypeScript(specifier: string): boolean {
  return /\.[cm]?tsx?$/.test(specifier.replace(/[?#].*/, ''));
}

function stripsTypes(): boolean {
  return Boolean((process.features as { typescript?: unknown }).typescript);
}

const INSTALL_TSX =
  '\nTo load TypeScript that Node cannot strip, install tsx 4.9 or later (npm install --save-dev tsx@latest), or compile the module first.';

/** How Node refuses a module before any of it has run. */
const REFUSED =
  /^ERR_(UNKNOWN_FILE_EXTENSION|MODULE_NOT_FOUND|UNSUPPORTED_(DIR_IMPORT|TYPESCRIPT_SYNTAX|NODE_MODULES_TYPE_STRIPPING)|INVALID_TYPESCRIPT_SYNTAX)$/;

interface TsxApi {
  register(): void;
  tsImport(specifier: string, parentUrl: string): Promise<Namespace>;
}

let registration: Promise<boolean> | undefined;
let isRegistered = false;

/** Whether this thread has tsx only because we have registered it. */
export function hasAddedTsx(host: HostData): boolean {
  return isRegistered && host.tsx === undefined;
}

/** Imported, since the CommonJS build of this entry cannot find its own hooks. */
async function findTsx(origin: string): Promise<TsxApi | undefined> {
  try {
    builtin('module').createRequire(origin).resolve('tsx/esm/api');
  } catch {
    return undefined;
  }
  const file = origin.startsWith('file:') ? builtin('url').fileURLToPath(origin) : origin;
  return (await importFrom(file, 'tsx/esm/api')) as unknown as TsxApi;
}

async function registerTsx(origins: string[]): Promise<boolean> {
  for (const origin of origins) {
    const api = await findTsx(origin);
    if (api === undefined) continue;
    (builtin('module').createRequire(origin)('tsx/cjs/api') as TsxApi).register();
    api.register();
    return (isRegistered = true);
  }
  return false;
}

/**
 * Registers tsx if the caller runs under it, or if Node alone might not do what the caller's tools
 * did. `canRetry` says that the module will be loaded by `importModule`.
 */
export async function prepareFor(
  specifier: string,
  from: string,
  host: HostData,
  canRetry: boolean,
): Promise<void> {
  const isNeeded =
    host.tsx !== undefined ||
    (isTypeScript(specifier) && (!stripsTypes() || host.isUnderTest || !canRetry));
  if (isNeeded) await (registration ??= registerTsx([host.tsx ?? from, from]));
}

/** The fix to suggest for a module that has failed to load. */
export function fixFor(specifier: string, error: unknown): string {
  if (isTypeScript(specifier) && !isRegistered && isRefusal(error)) return INSTALL_TSX;
  const { code = '' } = Object(error) as { code?: string };
  return REFUSED.test(code) || /MODULE_NOT_FOUND|URL_SCHEME/.test(code)
    ? '\nHooks that the program registers in code do not reach a worker. Register them with --import or --require.'
    : '';
}

function isRefusal(error: unknown): boolean {
  const { code = '', name } = Object(error) as { code?: string; name?: string };
  return REFUSED.test(code) || name === 'SyntaxError';
}

/** Imports a module, through tsx if that is installed and Node refuses it. */
export async function importModule(file: string, specifier: string): Promise<Namespace> {
  try {
    return await importFrom(file, specifier);
  } catch (error) {
    const mayBeTypeScript = isTypeScript(specifier) || /^\.\.?\/(.*\/)?[^.]*$/.test(specifier);
    const tsx =
      mayBeTypeScript && !isRegistered && isRefusal(error) ? await findTsx(file) : undefined;
    if (tsx === undefined) throw error;
    return tsx.tsImport(specifier, builtin('url').pathToFileURL(file).href);
  }
}
