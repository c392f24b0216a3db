import { builtin } from '../core/node.js';

export interface Frame {
  readonly file: string;
  readonly isNamed: boolean;
}

/** The frames above this call that lie in files, innermost first. */
export function callFrames(): Frame[] {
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
    return builtin('path').isAbsolute(file)
      ? [{ file, isNamed: Boolean(site.getFunctionName()) }]
      : [];
  });
}

/** The file that called into this package. In a bundle, that is the bundle. */
export function callerFile(): string {
  const { dirname, resolve } = builtin('path');
  const [own, ...frames] = callFrames();
  const isOurs = own !== undefined && /[\\/](dist[\\/]node|src[\\/]dual)$/.test(dirname(own.file));
  const caller = isOurs ? frames.find(({ file }) => dirname(file) !== dirname(own.file)) : own;
  return caller?.file ?? resolve('index.js');
}
