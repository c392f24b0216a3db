/**
 * Applies the source maps that the program knows. Whoever applies them, be it Node or a test runner, does so in
 * `Error.prepareStackTrace`. Jest runs each test file in a realm of its own, which has its own `Error` and hook.
 */
import { placesIn, type Place } from '../../core/stack.js';

/** The `Error` of the other realm whose promises were read last. */
let otherError: WeakRef<ErrorConstructor> | undefined;
const seenPrototypes = /* @__PURE__ */ new WeakSet<object>();

/** Call it before the frames that await `promise` are read. */
export function noteRealmOf(promise: object): void {
  const prototype = Object.getPrototypeOf(promise) as object | null;
  if (prototype === null || promise instanceof Object || seenPrototypes.has(prototype)) return;
  seenPrototypes.add(prototype);
  try {
    // A built-in function throws the `TypeError` of its own realm, whose parent class is `Error`.
    prototype.valueOf.call(undefined);
  } catch (error) {
    const found = Object.getPrototypeOf((error as Error).constructor) as ErrorConstructor;
    if (found !== Error) otherError = new WeakRef(found);
  }
}

function mappedBy(realmError: ErrorConstructor | undefined, place: Place): Place | undefined {
  try {
    const text: unknown = place.site && realmError?.prepareStackTrace?.(new Error(), [place.site]);
    return typeof text === 'string' ? placesIn(text)[0] : undefined;
  } catch {
    return undefined;
  }
}

export function sourceMapped(place: Place): Place {
  const isMoved = (other: Place | undefined): boolean =>
    other !== undefined &&
    (other.file !== place.file || other.line !== place.line || other.column !== place.column);
  return [Error, otherError?.deref()].map((one) => mappedBy(one, place)).find(isMoved) ?? place;
}
