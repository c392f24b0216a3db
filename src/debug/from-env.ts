/** Reads `WAITWISE_DEBUG` and the variables that go with it. */
import { checkPeriod } from '../core/check.js';
import { shared } from '../core/copies.js';
import { enableDebug } from './daemon.js';
import { checkSignal } from './settings.js';
import type { DebugOptions } from './types.js';

/** Undefined unless `WAITWISE_DEBUG` turns debugging on. */
function debugOptionsFrom(env: Record<string, string | undefined>): DebugOptions | undefined {
  const isOff = (text: string): boolean => /^(0|false|off|no)$/i.test(text);
  const debug = env.WAITWISE_DEBUG?.trim();
  if (!debug || isOff(debug)) return undefined;
  const {
    WAITWISE_STALL_AFTER: after,
    WAITWISE_STACKS: stacks = '',
    WAITWISE_SNAPSHOT_ON: signal,
  } = env;
  return {
    names: /^(1|true|on|yes)$/i.test(debug) ? [] : debug.split(/\s*,\s*/).filter(Boolean),
    stallAfter: after
      ? checkPeriod('WAITWISE_STALL_AFTER', Number.isNaN(Number(after)) ? after : Number(after))
      : undefined,
    stacks: !isOff(stacks),
    snapshotOn: signal ? checkSignal('WAITWISE_SNAPSHOT_ON', signal) : undefined,
  };
}

/** Deno would ask for a permission, or throw. */
function readableEnv(): Record<string, string | undefined> {
  const { Deno } = globalThis as {
    Deno?: { permissions: { querySync(query: object): { state: string } } };
  };
  const mayRead = (variable: string): boolean =>
    Deno === undefined || Deno.permissions.querySync({ name: 'env', variable }).state === 'granted';
  const names = ['DEBUG', 'STALL_AFTER', 'STACKS', 'SNAPSHOT_ON'].map((name) => `WAITWISE_${name}`);
  return Object.fromEntries(
    names.filter(mayRead).map((name) => [name, globalThis.process?.env?.[name]]),
  );
}

/** Each entry calls this, so that `WAITWISE_DEBUG` works whichever is imported, and only once. */
export function enableDebugFromEnv(): void {
  const once = shared('debugFromEnv', () => ({ hasLooked: false }));
  if (once.hasLooked) return;
  once.hasLooked = true;
  const options = debugOptionsFrom(readableEnv());
  if (options !== undefined) enableDebug(options);
}
