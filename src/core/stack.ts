/** Reads the stack, and tells this package's frames from all others, also inside a bundle. */
import { shared } from './copies.js';
import { builtin, isNode } from './node.js';

export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
  /** V8's own description, in a raw stack. */
  readonly site?: NodeJS.CallSite;
  /** The function, unless it has no name. */
  readonly name: string | undefined;
}

/** A raw stack names the files that really run. In one that is read as text, source maps apply. */
type Reading = 'raw' | 'text';

const newError = (): Error => new Error();

const rawSites = (_: Error, sites: unknown): unknown => sites;

/** With frozen intrinsics, `Error` cannot be changed, and a stack is the usual ten lines of text. */
function withStackSettings<T>(depth: number, reading: Reading, act: () => T): T {
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Reflect.set(Error, 'stackTraceLimit', depth);
    if (reading === 'raw') Reflect.set(Error, 'prepareStackTrace', rawSites);
    return act();
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    if (reading === 'raw') Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  }
}

function capture(make: () => Error, depth: number, reading: Reading): unknown {
  return withStackSettings(depth, reading, () => make().stack);
}

export function stackText(depth: number): string {
  return String(capture(newError, depth, 'text'));
}

function pathOf(file: string): string {
  return file.startsWith('file:') && isNode() ? builtin('url').fileURLToPath(file) : file;
}

/** Leaves out Node's own frames, and those that lie in no file. */
export function placesIn(stack: unknown): Place[] {
  const places = Array.isArray(stack)
    ? (stack as NodeJS.CallSite[]).filter((site) => !site.isAsync()).map(placeOf)
    : String(stack).split('\n').flatMap(fromLine);
  return places.filter(({ file }) => !/^(node:|eval at |$)/.test(file));
}

export function placeOf(site: NodeJS.CallSite): Place {
  const [line, column] = [site.getLineNumber() ?? 0, site.getColumnNumber() ?? 0];
  return {
    file: pathOf(site.getFileName() ?? ''),
    line,
    column,
    site,
    name: site.getFunctionName() || undefined,
  };
}

function fromLine(text: string): Place[] {
  const found = /^\s*at (?:async )?(?:(.*?) \((.*):(\d+):(\d+)\)|(.*):(\d+):(\d+))$/.exec(text);
  if (found === null) return [];
  const [name = 'Object.<anonymous>', ...parts] = found.slice(1);
  const [file, line, column] = parts.filter((part) => part !== undefined);
  return [
    {
      file: pathOf(file!),
      line: Number(line),
      column: Number(column),
      name: name === 'Object.<anonymous>' ? undefined : name,
    },
  ];
}

/**
 * Takes the stack above the call of `below`. Returns what gives V8's frames of it, innermost first, or else the
 * stack as text. V8 makes those only when they are first read.
 */
export function takeStack(
  depth: number,
  below: (...args: never[]) => unknown,
): () => NodeJS.CallSite[] | string {
  const taken = withStackSettings(depth, 'raw', (): Error => {
    const holder = {} as Error;
    if (Error.captureStackTrace === undefined) return new Error();
    Error.captureStackTrace(holder, below);
    return holder;
  });
  return () => {
    const stack = capture(() => taken, depth, 'raw');
    return Array.isArray(stack) ? stack : String(stack);
  };
}

/** The installed package in which a file lies. A folder such as `.vite` or `.cache` is no package. */
export function packageOf(file: string): string | undefined {
  if (!file.includes('node_modules')) return undefined;
  const name = /^.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)[\\/]/.exec(file)?.[1];
  return name?.startsWith('.') ? undefined : name?.replace('\\', '/');
}

/** The installed package whose code has called `callee`. Undefined for the user's own code. */
export function callingPackage(callee: (...args: never[]) => unknown): string | undefined {
  // Two frames, since the first may be a built-in function such as `Array.map`.
  const stack = isNode() ? takeStack(2, callee)() : [];
  const files = Array.isArray(stack)
    ? stack.map((site) => site.getFileName())
    : placesIn(stack).map(({ file }) => file);
  return packageOf(files.find(Boolean) ?? '');
}

/** The frames of this call, innermost first. */
export function rawPlaces(depth: number): Place[] {
  return placesIn(capture(newError, depth, 'raw'));
}

/** The build puts one of these on the first and on the last line of each file for Node. */
const marks = /* @__PURE__ */ shared('marks', (): (() => Error)[] => []);
const markedPlaces: Record<Reading, (Place | undefined)[]> = { raw: [], text: [] };
const ownPlaces: Partial<Record<Reading, Place>> = {};

/**
 * Runs a script that adds a pair of marks. One of our files may still be loading, so its unpaired first mark is
 * set aside meanwhile.
 */
export function withOwnMarks<T>(run: () => T): T {
  const open = marks.splice(marks.length - (marks.length % 2));
  try {
    return run();
  } finally {
    marks.push(...open);
  }
}

function ownPlace(reading: Reading): Place | undefined {
  return (ownPlaces[reading] ??= placesIn(capture(newError, 1, reading))[0]);
}

/** The folder of this package's files. Undefined if it has been put into a bundle. */
function ownFolder(reading: Reading): string | undefined {
  const file = ownPlace(reading)?.file ?? '';
  return /^(.*[\\/]dist[\\/](node|browser|cjs)[\\/])(core[\\/]stack|chunk-\w+|shared)\.c?js$|^(.*[\\/]src[\\/])core[\\/]stack\.ts$/
    .exec(file)
    ?.slice(1)
    .find(Boolean);
}

export function isBundled(reading: Reading = 'raw'): boolean {
  return ownFolder(reading) === undefined;
}

/** The file from which our dependencies resolve. */
export function ownFile(): string | undefined {
  return ownPlace('raw')?.file;
}

export function isOurs(place: Place, reading: Reading): boolean {
  const folder = ownFolder(reading);
  if (folder !== undefined && place.file.startsWith(folder)) return true;
  const known = markedPlaces[reading];
  while (known.length < marks.length)
    known.push(placesIn(capture(marks[known.length]!, 1, reading))[0]);
  const isAfter = (a: Place, b: Place): boolean =>
    a.file === b.file && (a.line - b.line || a.column - b.column) >= 0;
  return known.some((first, n) => {
    const last = known[n + 1];
    return n % 2 === 0 && first && last && isAfter(place, first) && isAfter(last, place);
  });
}

/** Whether `isOurs` works here. It does not in a bundle for browsers. */
export function canTellOurs(): boolean {
  const place = ownPlace('raw');
  return place !== undefined && isOurs(place, 'raw');
}

/** The places that lie outside this package. None where that cannot be told, as in a bundle for browsers. */
export function outsidePlaces(places: Place[], reading: Reading): Place[] {
  const isKnown = places[0] !== undefined && isOurs(places[0], reading);
  return isKnown ? places.filter((place) => !isOurs(place, reading)) : [];
}
