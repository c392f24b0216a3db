/** Node's flags, as a thread or process that we start is to get them: all but a few. */
import { currentHost } from '../../core/host.js';
import { builtin } from '../../core/node.js';

/**
 * These are left out. They say what the program runs (`--eval`, `--test`, `--watch`), open a port
 * that it holds (`--inspect`), or read files whose variables it has already (`--env-file`).
 */
const LEFT_OUT =
  /^-(-?|[ceip]|pe|-(eval|print|check|interactive|input-type|entry-url|run|(build-)?snapshot.*|(test|watch|inspect|env-file)(-.*)?|debug-port))$/;
const LONG_NAMES: Record<string, string> = {
  '-r': '--require',
  '-C': '--conditions',
  '--loader': '--experimental-loader',
};
const PRELOADS = ['--require', '--import', '--experimental-loader'];
const TSX = /(^|[\\/])tsx([\\/]|$)/;

interface Flag {
  readonly name: string;
  readonly value: string | undefined;
}

function currentDirectory(): string | undefined {
  try {
    // Deno would ask for a permission.
    return 'Deno' in globalThis ? undefined : globalThis.process?.cwd();
  } catch {
    return undefined;
  }
}

const directoryAtImport = /* @__PURE__ */ currentDirectory();

function parse(args: string[]): Flag[] {
  return args.flatMap((arg, index) => {
    if (!arg.startsWith('-')) return [];
    const [name = '', inline] = arg.split(/=(.*)/s);
    const next = args[index + 1];
    return {
      name: LONG_NAMES[name] ?? name.replaceAll('_', '-'),
      value: inline ?? (next?.startsWith('-') ? undefined : next),
    };
  });
}

function fromEnvironment(): Flag[] {
  const words = process.env.NODE_OPTIONS?.match(/(?:[^ "]|"(?:\\.|[^\\"])*")+/gs) ?? [];
  const unquote = (_: string, text: string): string => text.replace(/\\(.)/gs, '$1');
  return parse(words.map((word) => word.replace(/"((?:\\.|[^\\"])*)"/gs, unquote)));
}

function allFlags(): Flag[] {
  return [...fromEnvironment(), ...parse(process.execArgv)];
}

/** Where the process started. If it moved before it imported us, a relative preload shows that. */
export function startDirectory(): string {
  const inherited = currentHost()?.startDirectory;
  if (inherited !== undefined) return inherited;
  const { dirname, resolve } = builtin('path');
  const likely = directoryAtImport ?? process.cwd();
  const preload = allFlags().find(
    ({ name, value }) => PRELOADS.includes(name) && value?.startsWith('.'),
  );
  const hasPreload = (directory: string | undefined): boolean =>
    directory !== undefined && resolveFrom(directory, preload!.value!) !== undefined;
  const candidates = [likely, process.env.PWD, dirname(resolve(process.argv[1] ?? '.'))];
  return (preload && candidates.find(hasPreload)) ?? likely;
}

function resolveFrom(directory: string, specifier: string): string | undefined {
  try {
    return builtin('module').createRequire(builtin('path').join(directory, '/')).resolve(specifier);
  } catch {
    return undefined;
  }
}

/** Makes a flag mean what it did at the start, whatever the working directory is now. */
function anchor(flag: Flag): Flag[] {
  const { name, value } = flag;
  if (value === undefined) return [flag];
  const access = /^--allow-fs-(read|write)$/.exec(name)?.[1];
  if (access !== undefined && value !== '*' && !builtin('path').isAbsolute(value)) {
    const path = builtin('path').join(startDirectory(), value);
    // Should we be wrong about the directory, a worker must get less access, never more.
    return process.permission?.has(`fs.${access}`, path) ? [{ name, value: path }] : [];
  }
  const path = PRELOADS.includes(name) ? resolveFrom(startDirectory(), value) : undefined;
  if (path === undefined || (name !== '--require' && !value.startsWith('.'))) return [flag];
  return [{ name, value: name === '--require' ? path : builtin('url').pathToFileURL(path).href }];
}

/** A worker registers tsx itself, as its loader does not reach threads on Node 20. Vitest's preloads serve its own workers. */
function isToolsPreload({ name, value = '' }: Flag): boolean {
  return PRELOADS.includes(name) && (TSX.test(value) || /[\\/]vitest[\\/]/.test(value));
}

/** Without `--import`, which Node ignores in a thread that starts from text. See `imports`. */
function inherited(flags: Flag[]): string[] {
  return flags
    .filter(({ name }) => !LEFT_OUT.test(name) && name !== '--import')
    .flatMap(anchor)
    .map(({ name, value }) => (value === undefined ? name : `${name}=${value}`));
}

export interface Flags {
  readonly execArgv: string[];
  readonly nodeOptions: string;
  /** Whether `NODE_OPTIONS` as it stands could mean something else in a thread that starts now. */
  readonly isEnvironmentStale: boolean;
  /** Whether Node runs code of the user's in a new thread, before the thread's own script. */
  readonly hasPreloads: boolean;
}

export function inheritedFlags(): Flags {
  const environment = fromEnvironment();
  const quoted = inherited(environment).map((flag) => `"${flag.replace(/["\\]/g, '\\$&')}"`);
  const own = parse(process.execArgv).filter((flag) => !isToolsPreload(flag));
  return {
    execArgv: inherited(own),
    hasPreloads: [...environment, ...own].some(({ name }) => PRELOADS.includes(name)),
    nodeOptions: quoted.join(' '),
    isEnvironmentStale:
      environment.length > 0 &&
      (process.permission !== undefined || startDirectory() !== currentDirectory()),
  };
}

/** The values of the `--import` flags, which a worker imports itself. */
export function imports(): string[] {
  return allFlags().flatMap((flag) =>
    flag.name === '--import' && !isToolsPreload(flag) ? (flag.value ?? []) : [],
  );
}

/** Where the tsx that this thread runs under comes from. */
export function tsxOrigin(): string | undefined {
  const found = allFlags().find(
    ({ name, value = '' }) => PRELOADS.includes(name) && TSX.test(value),
  )?.value;
  const { isAbsolute, join } = builtin('path');
  return found === undefined || found.startsWith('file:') || isAbsolute(found)
    ? found
    : join(startDirectory(), '/');
}

export function hasEvalFlag(): boolean {
  return parse(process.execArgv).some(({ name }) => /^(-e|-p|-pe|--eval|--print)$/.test(name));
}
