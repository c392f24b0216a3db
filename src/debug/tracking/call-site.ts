/** Finds the line of users' code that called us. It reads the stack as text, so source maps apply. */
import { isBundled, outsidePlaces, placesIn, stackText } from '../../core/stack.js';

const DEPTH = 19;
const MOST_CACHED = 1000;

const cache = /* @__PURE__ */ new Map<string, string | undefined>();

function siteIn(stack: string): string | undefined {
  // What a bundle has left outside itself is a framework that calls into it.
  const place = outsidePlaces(placesIn(stack), 'text').find(
    ({ file }) => !isBundled() || !/[\\/]node_modules[\\/]/.test(file),
  );
  return place && `${place.file}:${place.line}:${place.column}`;
}

export function callSite(): string | undefined {
  const stack = stackText(DEPTH);
  if (!cache.has(stack)) {
    if (cache.size === MOST_CACHED) cache.clear();
    cache.set(stack, siteIn(stack));
  }
  return cache.get(stack);
}
