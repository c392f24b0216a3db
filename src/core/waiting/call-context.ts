/** The argument that `map`, queues and tasks add when they call a user's function. */
import { shared } from '../copies.js';

const contexts = /* @__PURE__ */ shared('contexts', () => new WeakSet<object>());

/** Marks a context, or the prototype of a class of them. */
export function markAsContext<T extends object>(target: T): T {
  contexts.add(target);
  return target;
}

export function isContext(value: unknown): value is { signal: AbortSignal } | AbortSignal {
  if (typeof value !== 'object' || value === null) return false;
  return contexts.has(value) || contexts.has(Object.getPrototypeOf(value) as object);
}

/** The user's own arguments. It is the same array if that holds no context. */
export function withoutContext(args: unknown[]): unknown[] {
  if (!args.some(isContext)) return args;
  const own = args.slice(0, args.findLastIndex((arg) => !isContext(arg)) + 1);
  return own.map((arg) => (isContext(arg) ? undefined : arg));
}

/** The signal of the context among `args`, if there is one. */
export function contextSignal(args: unknown[]): AbortSignal | undefined {
  const context = args.find(isContext);
  return context instanceof AbortSignal ? context : context?.signal;
}

/** `args` for a run that others share, which must not end with its first caller. */
export function withContextSignal(args: unknown[], signal: AbortSignal): unknown[] {
  if (!args.some(isContext)) return args;
  return args.map((arg) => {
    if (!isContext(arg)) return arg;
    return markAsContext(arg instanceof AbortSignal ? signal : { ...arg, signal });
  });
}
