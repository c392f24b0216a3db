/** Reads `WAITWISE_DEBUG` and the variables that go with it. */
import { checkPeriod } from '../core/check.js';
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

let hasLooked = false;

/** Each entry calls this, so that `WAITWISE_DEBUG` works whichever is imported, and only once. */
export function enableDebugFromEnv(): void {
  if (hasLooked) return;
  hasLooked = true;
  const options = debugOptionsFrom(process.env);
  if (options !== undefined) enableDebug(options);
}
