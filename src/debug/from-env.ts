/** Reads `WAITWISE_DEBUG` and the variables that go with it. */
import { checkPeriod } from '../core/check.js';
import { shared } from '../core/copies.js';
import { enableDebug, logSnapshot } from './daemon.js';
import { Inspection } from './inspection/inspection.js';
import { checkSignal, readEnv, toSettings } from './settings.js';
import type { DebugOptions } from './types.js';

function isOn(text: string | undefined): boolean | undefined {
  return text ? !/^(0|false|off|no)$/i.test(text) : undefined;
}

function optionsFromEnv(debug: string): DebugOptions {
  const after = readEnv('WAITWISE_STALL_AFTER');
  return {
    names: /^(1|true|on|yes)$/i.test(debug) ? [] : debug.split(/\s*,\s*/).filter(Boolean),
    stallAfter: after
      ? checkPeriod('WAITWISE_STALL_AFTER', Number.isNaN(Number(after)) ? after : Number(after))
      : undefined,
    stacks: isOn(readEnv('WAITWISE_STACKS')),
    awaits: isOn(readEnv('WAITWISE_AWAITS')),
  };
}

/** Each entry calls this, so that the variables and `waitwise inspect` work whichever is imported, and only once. */
export function enableDebugFromEnv(): void {
  const once = shared('debugFromEnv 2', () => ({ hasLooked: false }));
  if (once.hasLooked) return;
  once.hasLooked = true;
  shared('inspection 2', () => Inspection);
  const [debug, signal] = [readEnv('WAITWISE_DEBUG')?.trim(), readEnv('WAITWISE_SNAPSHOT_ON')];
  const snapshotOn = signal ? checkSignal('WAITWISE_SNAPSHOT_ON', signal) : undefined;
  if (isOn(debug)) enableDebug({ ...optionsFromEnv(debug!), snapshotOn });
  else if (snapshotOn !== undefined)
    process.on(snapshotOn, logSnapshot.bind(undefined, toSettings({})));
}
