/** Node's own modules, fetched when first needed: importing the package stays quick, and bundles need no shims. */
import { WaitwiseError, type ErrorDetails } from './errors.js';

interface Builtins {
  async_hooks: typeof import('node:async_hooks');
  child_process: typeof import('node:child_process');
  crypto: typeof import('node:crypto');
  diagnostics_channel: typeof import('node:diagnostics_channel');
  events: typeof import('node:events');
  fs: typeof import('node:fs');
  inspector: typeof import('node:inspector');
  module: typeof import('node:module');
  net: typeof import('node:net');
  os: typeof import('node:os');
  path: typeof import('node:path');
  perf_hooks: typeof import('node:perf_hooks');
  timers: typeof import('node:timers');
  tty: typeof import('node:tty');
  url: typeof import('node:url');
  util: typeof import('node:util');
  v8: typeof import('node:v8');
  vm: typeof import('node:vm');
  worker_threads: typeof import('node:worker_threads');
}

export function isNode(): boolean {
  return typeof globalThis.process?.getBuiltinModule === 'function';
}

export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  if (isNode()) return process.getBuiltinModule(`node:${name}`) as Builtins[Name];
  throw noWorkers();
}

export function noWorkers(details?: ErrorDetails, fix = 'Use Node 20.19 or later'): WaitwiseError {
  const message = `this needs a worker, and none can be started here. ${fix}. For a sync call that works anywhere, write the function as a generator or as a { sync, async } pair.`;
  return new WaitwiseError('SYNC_UNSUPPORTED', message, details);
}

/** Undefined where Deno would ask for a permission, or throw. */
export function readEnv(variable: string): string | undefined {
  const { Deno } = globalThis as {
    Deno?: { permissions: { querySync(query: object): { state: string } } };
  };
  const mayRead =
    Deno === undefined || Deno.permissions.querySync({ name: 'env', variable }).state === 'granted';
  return mayRead ? globalThis.process?.env?.[variable] : undefined;
}
