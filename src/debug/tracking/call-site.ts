/** Finds the line of users' code that called us. It reads the stack as text, so source maps apply. */
import { builtin } from '../../core/node.js';

const DEPTH = 16;
const MOST_CACHED = 1000;

const cache = /* @__PURE__ */ new Map<string, string | undefined>();
let ownFolder: string | undefined;

function placesIn(stack: string): string[] {
  return stack.split('\n').flatMap((line) => {
    const place = /^\s*at (?:async )?(?:.*? \((.*:\d+:\d+)\)|(.*:\d+:\d+))$/.exec(line);
    const [, file = '', position = ''] =
      /^(.*)(:\d+:\d+)$/.exec(place?.[1] ?? place?.[2] ?? '') ?? [];
    if (file === '' || /^(node:|eval at )/.test(file)) return [];
    return [(file.startsWith('file:') ? builtin('url').fileURLToPath(file) : file) + position];
  });
}

function firstOutside(places: string[]): string | undefined {
  // The first place is in this very file, however the package was installed, built or mapped.
  ownFolder ??=
    /^(.*[\\/](?:dist[\\/]node|src(?=[\\/]debug[\\/]))[\\/])/.exec(places[0] ?? '')?.[1] ?? '';
  // In a bundle without source maps, our frames look like any others. The outermost is the best guess.
  return ownFolder === '' ? places.at(-1) : places.find((place) => !place.startsWith(ownFolder!));
}

export function callSite(): string | undefined {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = DEPTH;
  const stack = String(new Error().stack);
  Error.stackTraceLimit = stackTraceLimit;
  if (!cache.has(stack)) {
    if (cache.size === MOST_CACHED) cache.clear();
    cache.set(stack, firstOutside(placesIn(stack)));
  }
  return cache.get(stack);
}
