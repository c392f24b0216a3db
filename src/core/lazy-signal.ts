/** The context that a user's function receives. Its signal costs nothing unless it is read. */
export class LazySignal {
  #controller: AbortController | undefined;

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  // Static, so that the object that users see has no such method.
  static abort(context: LazySignal, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }
}
