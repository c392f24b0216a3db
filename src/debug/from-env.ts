/** Reads `WAITWISE_DEBUG` and the variables that go with it. */
import { checkPeriod } from '../core/check.js';
import { shared } from '../core/copies.js';
import { enableDebug } from './daemon.js';
import { checkSignal, readEnv } from './settings.js';
import type { DebugOptions } from './types.js';

function isOn(text: string | undefined): boolean | undefined {
  return text ? !/^(0|false|off|no)$/i.test(text) : undefined;
}

/** Undefined unless `WAITWISE_DEBUG` turns debugging on. */
function optionsFromEnv(): DebugOptions | undefined {
  const debug = readEnv('WAITWISE_DEBUG')?.trim();
  if (!debug || !isOn(debug)) return undefined;
  const [after, signal] = [readEnv('WAITWISE_STALL_AFTER'), readEnv('WAITWISE_SNAPSHOT_ON')];
  return {
    names: /^(1|true|on|yes)$/i.test(debug) ? [] : debug.split(/\s*,\s*/).filter(Boolean),
    stallAfter: after
      ? checkPeriod('WAITWISE_STALL_AFTER', Number.isNaN(Number(after)) ? after : Number(after))
      : undefined,
    stacks: isOn(readEnv('WAITWISE_STACKS')),
    awaits: isOn(readEnv('WAITWISE_AWAITS')),
    snapshotOn: signal ? checkSignal('WAITWISE_SNAPSHOT_ON', signal) : undefined,
  };
}

/** Each entry calls this, so that `WAITWISE_DEBUG` works whichever is imported, and only once. */
export function enableDebugFromEnv(): void {
  const once = shared('debugFromEnv', () => ({ hasLooked: false }));
  if (once.hasLooked) return;
  once.hasLooked = true;
  const options = optionsFromEnv();
  if (options !== undefined) enableDebug(options);
}
