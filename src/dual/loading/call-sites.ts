/** Reads the caller's stack, to tell which file defines a function and whether at its top level. */
import { builtin } from '../../core/node.js';

export interface StackFrame {
  readonly file: string;
  readonly isTopLevel: boolean;
}

function isTopLevel(site: NodeJS.CallSite): boolean {
  if (site.getFunctionName()) return false;
  // Vitest wraps a module in a function of its own. Bun and Deno do not say where one begins.
  return (
    '__vitest_worker__' in globalThis ||
    ((site.getEnclosingLineNumber?.() ?? 1) <= 1 && (site.getEnclosingColumnNumber?.() ?? 1) <= 1)
  );
}

/** The frames above this call that lie in files, innermost first. */
export function callFrames(): StackFrame[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  let sites: unknown;
  try {
    Error.prepareStackTrace = (_error, callSites): unknown => callSites;
    Error.stackTraceLimit = 40;
    sites = new Error().stack;
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
  return (Array.isArray(sites) ? (sites as NodeJS.CallSite[]) : []).flatMap((site) => {
    const name = site.getFileName() ?? '';
    const file = name.startsWith('file:') ? builtin('url').fileURLToPath(name) : name;
    return builtin('path').isAbsolute(file) && !site.isAsync()
      ? [{ file, isTopLevel: isTopLevel(site) }]
      : [];
  });
}

/** The file that called into this package. In a bundle, that is the bundle. */
export function callerFile(): string {
  const [own, ...frames] = callFrames();
  const ownFolder = /^.*[\\/](dist[\\/]node|src[\\/]dual(?=[\\/]loading[\\/]))[\\/]/.exec(
    own?.file ?? '',
  )?.[0];
  const caller = ownFolder ? frames.find(({ file }) => !file.startsWith(ownFolder)) : own;
  return caller?.file ?? builtin('path').resolve('index.js');
}
