/** Tells `f.map` whether a call has started. A call is known by its list of arguments. */

const starts = /* @__PURE__ */ new WeakMap<unknown[], { hasStarted: boolean }>();

/** Returns what says whether the call is still unstarted. */
export function watchStart(args: unknown[]): () => boolean {
  const start = { hasStarted: false };
  starts.set(args, start);
  return () => !start.hasStarted;
}

export function markStarted(args: unknown[]): void {
  const start = starts.get(args);
  if (start !== undefined) start.hasStarted = true;
}

/** The call with `args` is made as one with `inner`. */
export function forwardStart(args: unknown[], inner: unknown[]): void {
  const start = starts.get(args);
  if (start !== undefined) starts.set(inner, start);
}
