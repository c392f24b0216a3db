/** Reads the caller's stack, to tell which file defines a function and whether at its top level. */
import { builtin } from '../../core/node.js';
import { isBundled, outsidePlaces, ownFile, rawPlaces, type Place } from '../../core/stack.js';
import { testFile } from './environment.js';
import { startDirectory } from './flags.js';

const DEPTH = 40;

function isTopLevel({ name, site }: Place): boolean {
  if (name !== undefined) return false;
  // A test runner wraps a module in a function of its own. Bun and Deno do not say where one begins.
  return (
    testFile() !== undefined ||
    ((site?.getEnclosingLineNumber?.() ?? 1) <= 1 && (site?.getEnclosingColumnNumber?.() ?? 1) <= 1)
  );
}

/** What part of `file` this call comes from, if any. */
export function calledFrom(file: string): 'top level' | 'function' | undefined {
  const place = rawPlaces(DEPTH).findLast((other) => other.file === file);
  return place && (isTopLevel(place) ? 'top level' : 'function');
}

/** The file that called into this package. In a bundle, that is the bundle. With none, it is a folder. */
export function callerFile(): string {
  const { isAbsolute, join } = builtin('path');
  const places = rawPlaces(DEPTH);
  const outside = outsidePlaces(places, 'raw');
  const files = outside.length === 0 && isBundled() ? [ownFile()] : outside.map(({ file }) => file);
  return (
    files.find((file) => file && isAbsolute(file) && !isEvalName(file)) ??
    join(startDirectory(), '/')
  );
}

/** Node gives such names to code from `--eval` or stdin. */
export function isEvalName(file: string): boolean {
  return /\[(worker )?(eval|stdin)\d*](-wrapper)?$/.test(file);
}
