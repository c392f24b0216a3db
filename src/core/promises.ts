export type Awaitable<T> = T | PromiseLike<T>;

export function noop(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return (
    ((typeof value === 'object' && value !== null) || typeof value === 'function') &&
    typeof (value as PromiseLike<unknown>).then === 'function'
  );
}

/** Calls `fn` at once. A throw becomes a rejection. */
export function attempt<T>(fn: () => Awaitable<T>): Promise<T> {
  try {
    return Promise.resolve(fn());
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Like `queueMicrotask`, but fake timers cannot hold it back. */
export function soon(fn: () => void): void {
  void Promise.resolve().then(fn);
}

/** The last resort for an error that has no caller to go to: an unhandled rejection. */
export function raise(error: unknown): void {
  void Promise.reject(error);
}

export interface Resolvers {
  resolve: (value: unknown) => void;
  reject: (reason: unknown) => void;
}

let captured: Resolvers | undefined;

function capture(resolve: Resolvers['resolve'], reject: Resolvers['reject']): void {
  captured!.resolve = resolve;
  captured!.reject = reject;
}

/** Makes a promise that `target` settles, without allocating an executor for each one. */
export function promiseFor<T>(target: Resolvers): Promise<T> {
  captured = target;
  const promise = new Promise(capture);
  captured = undefined;
  return promise as Promise<T>;
}

let latestWake: (value: unknown) => void = noop;

function captureWake(resolve: (value: unknown) => void): void {
  latestWake = resolve;
}

/** Like `promiseFor`, but keeps only the resolving function, as `target.wake`. */
export function gateFor<T>(target: { wake: (value: unknown) => void }): Promise<T> {
  const promise = new Promise(captureWake);
  target.wake = latestWake;
  latestWake = noop;
  return promise as Promise<T>;
}
