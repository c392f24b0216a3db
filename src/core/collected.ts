/**
 * The one `FinalizationRegistry`, which lives as long as its thread.
 *
 * Never make a registry that can be collected. If that happens while it has a callback due, V8 in Node 20 to 24
 * runs no finalizer of any registry again, also none of the program's.
 */
import { shared } from './copies.js';

function registry(): FinalizationRegistry<() => void> {
  return shared('finalizers', () => new FinalizationRegistry((callback: () => void) => callback()));
}

/** Calls `callback` some time after `target` is collected. Until then it keeps `callback`, which must not lead to `target`. */
export function whenCollected(target: object, callback: () => void, token?: object): void {
  registry().register(target, callback, token);
}

/** Drops the callbacks that were given with `token`, and says whether there were any. */
export function forgetCollected(token: object): boolean {
  return registry().unregister(token);
}
