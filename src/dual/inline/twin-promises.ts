/**
 * The promises of a twin. Each stands for a `Pending`, which the twin can wait for while it blocks. They are real
 * promises, since a `.map` of the user's own may look at what its callback returns.
 */
import { noop } from '../../core/promises.js';
import type { Pending } from '../base/pending.js';

const pendings = /* @__PURE__ */ new WeakMap<object, Pending>();

export function promiseOf(pending: Pending): Promise<unknown> {
  const promise = pending.toPromise();
  // The twin reads the failure from the `Pending`.
  pending.onSettle((ok) => ok || promise.catch(noop));
  pendings.set(promise, pending);
  return promise;
}

/** The `Pending` that a twin's promise stands for. Any other value stays as it is. */
export function unwrap(value: unknown): unknown {
  return (value instanceof Promise && pendings.get(value)) || value;
}
