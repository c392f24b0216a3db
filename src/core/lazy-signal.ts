// Not a field, so that making a context runs no base constructor.
const controllers = /* @__PURE__ */ new WeakMap<LazySignal, AbortController>();

function controllerOf(context: LazySignal): AbortController {
  let controller = controllers.get(context);
  if (controller === undefined) controllers.set(context, (controller = new AbortController()));
  return controller;
}

/** The context that a user's function receives. Its signal costs nothing unless it is read. */
export class LazySignal {
  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }

  // Static, so that the object that users see has no such method.
  static abort(context: LazySignal, reason: unknown): void {
    controllerOf(context).abort(reason);
  }
}
