/** Signals for the contexts that users' functions receive. One costs nothing until it is used. */

// Not a field in a base class: V8 does not inline `super()`, and a context is made for every job.
const controllers = /* @__PURE__ */ new WeakMap<object, AbortController>();

export function controllerOf(context: object): AbortController {
  let controller = controllers.get(context);
  if (controller === undefined) controllers.set(context, (controller = new AbortController()));
  return controller;
}
