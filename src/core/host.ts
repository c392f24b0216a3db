/** What a runner or executor inherits from the thread that starts it. */
export interface HostData {
  /** Paths of the entry scripts of the threads above this one. */
  readonly entries: string[];
  /** 1 for the main thread's runner, 2 for that runner's runner. */
  readonly depth: number;
  /** Where the first thread's tsx comes from, if it runs under one. */
  readonly tsx: string | undefined;
  /** The values of the first thread's `--import` flags. */
  readonly preloads: string[];
  readonly startDirectory: string;
  readonly argv: string[];
  /** The permission model is on. */
  readonly isRestricted: boolean;
  /** The first thread's modules come from Vitest or Jest, which rewrite them. */
  readonly isUnderTest: boolean;
}

/**
 * What a runner or executor thread tells the copy of this package that users' modules import in
 * it. The two copies share no module state, so they meet on a global.
 */
export interface Host extends HostData {
  /** URLs of the modules that the host is importing now. */
  readonly loading: Set<string>;
  /** By module URL, the dual functions and classes made in this thread. */
  readonly registry: Map<string, Registered[]>;
  /** Asks that this thread's permits in a shared semaphore be returned when it dies. */
  watchPermitTable?(id: string, buffer: SharedArrayBuffer): void;
}

/** How a function is known again in another thread. */
export interface Identity {
  readonly id: string | undefined;
  /** Its place among those that the module's top-level code made; -1 if it was made otherwise. */
  readonly index: number;
  /** A hash of the names and sources of those functions, up to and including this one. */
  readonly exact: number;
  /** The same, of only their names and parameter counts. */
  readonly loose: number;
}

export interface Registered extends Identity {
  readonly value: unknown;
}

export const HOST = /* @__PURE__ */ Symbol.for('waitwise.host');

export function currentHost(): Host | undefined {
  return (globalThis as { [HOST]?: Host })[HOST];
}
