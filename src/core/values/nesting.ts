/** The limit of nesting, for keys and for values that cross threads. */

/** A part's level is the length of the shortest path to it, so a cycle adds none. */
export const MOST_LEVELS = 10_000;

export function tooDeep(what: string): RangeError {
  return new RangeError(`${what} is nested more than 10,000 levels deep`);
}

/** How deep a walk or a clone may recurse, on whatever stack is left. */
export const MOST_RECURSION = 128;
