/** Whose work is running in sync mode, where no promise chain would carry that along. */
import { shared } from '../../core/copies.js';
import { builtin, isNode } from '../../core/node.js';

const state = /* @__PURE__ */ shared('future', () => ({ future: undefined as object | undefined }));

/** The future that the running code belongs to. Undefined for a call that blocks for itself. */
export function currentFuture(): object | undefined {
  return state.future;
}

export function runForFuture<T>(future: object | undefined, fn: () => T): T {
  const outer = state.future;
  state.future = future;
  try {
    return fn();
  } finally {
    state.future = outer;
  }
}

/** Returns `fn`, to be run later for the future and in the async context of this moment. */
export function bindContext<Args extends unknown[], T>(
  fn: (...args: Args) => T,
): (...args: Args) => T {
  const { future } = state;
  const run = (...args: Args): T => runForFuture(future, () => fn(...args));
  if (!isNode()) return run;
  const resource = new (builtin('async_hooks').AsyncResource)('waitwise');
  return (...args) => resource.runInAsyncScope(run, undefined, ...args);
}
