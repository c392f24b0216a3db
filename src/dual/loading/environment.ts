/** What a worker needs to know of the thread that starts it. */
import { currentHost, type HostData } from '../../core/host.js';
import { builtin } from '../../core/node.js';

const WITH_VALUE =
  /^(-r|--require|--import|--loader|--experimental-loader|-C|--conditions|--disable-warning|--unhandled-rejections|--dns-result-order)$/;
const BARE =
  /^--(no-)?(enable-source-maps|warnings|deprecation|trace-warnings|preserve-symlinks|strip-types|experimental-(strip-types|transform-types|require-module|detect-module|vm-modules|wasm-modules|import-meta-resolve|sqlite|websocket))$/;
const TSX = /(^|[\\/])tsx([\\/]|$)/;

function flags(args: string[]): [string, string | undefined][] {
  return args.flatMap((arg, i): [string, string | undefined][] => {
    const [flag = '', inline] = arg.split(/=(.*)/s);
    if (WITH_VALUE.test(flag)) return [[flag, inline ?? args[i + 1]]];
    return BARE.test(arg) ? [[arg, undefined]] : [];
  });
}

/**
 * The flags that affect how modules load. Others are refused by workers, or would run `--eval`
 * again. tsx is left out: its loader does not reach workers on Node 20, so they register it.
 */
export function inheritedFlags(): string[] {
  return flags(process.execArgv).flatMap(([flag, value]) => {
    if (value === undefined) return [flag];
    // Vitest's preloads serve its own workers.
    return TSX.test(value) || /[\\/]vitest[\\/]/.test(value) ? [] : [flag, value];
  });
}

function callersTsx(): string | undefined {
  const args = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(/\s+/) ?? [])];
  const found = flags(args).find(([, value]) => value !== undefined && TSX.test(value))?.[1];
  if (found === undefined) return currentHost()?.tsx;
  const { isAbsolute, resolve } = builtin('path');
  return found.startsWith('file:') || isAbsolute(found) ? found : resolve('index.js');
}

/** The scripts that must never be imported again: this thread's, and those of the threads above it. */
export function entryScripts(): string[] {
  const host = currentHost();
  if (host !== undefined) return host.entries;
  const isEval = process.execArgv.some((arg) => /^(-e|-p|-pe|--eval|--print)(=|$)/.test(arg));
  const main = isEval && builtin('worker_threads').isMainThread ? undefined : process.argv[1];
  const testFile = (globalThis as { __vitest_worker__?: { filepath?: string } }).__vitest_worker__
    ?.filepath;
  return [main, testFile].flatMap((script) => {
    if (script === undefined) return [];
    const path = builtin('path').resolve(script);
    try {
      // `node app` and a linked command both name the script loosely.
      return [builtin('module').createRequire(path).resolve(path)];
    } catch {
      return [];
    }
  });
}

/** Node runs `--import` for a worker that starts from a file, but not for one that starts from text. */
function preloads(): string[] {
  const all = inheritedFlags();
  return currentHost()?.preloads ?? all.filter((_, index) => all[index - 1] === '--import');
}

export function hostData(): HostData {
  return {
    entries: entryScripts(),
    depth: (currentHost()?.depth ?? 0) + 1,
    tsx: callersTsx(),
    preloads: preloads(),
  };
}
