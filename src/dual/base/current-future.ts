/** Whose work is running in sync mode, where no promise chain would carry that along. */
import { builtin, isNode } from '../../core/node.js';

/** The future that the running code belongs to. Undefined for a call that blocks for itself. */
export let origin: object | undefined;

export function runFor<T>(future: object | undefined, fn: () => T): T {
  const outer = origin;
  origin = future;
  try {
    return fn();
  } finally {
    origin = outer;
  }
}

/** Returns `fn`, to be run later with the origin and the async context of this moment. */
export function keepOrigin<Args extends unknown[], T>(
  fn: (...args: Args) => T,
): (...args: Args) => T {
  const future = origin;
  const run = (...args: Args): T => runFor(future, () => fn(...args));
  if (!isNode()) return run;
  const resource = new (builtin('async_hooks').AsyncResource)('waitwise');
  return (...args) => resource.runInAsyncScope(run, undefined, ...args);
}
