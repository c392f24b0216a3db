/** The daemon, as the variables and `waitwise inspect` reach it in a program that has not imported it. */
import { checkPeriod } from '../core/check.js';
import { readEnv } from '../core/node.js';
import { enableDebug, logSnapshot } from './daemon.js';
import { checkSignal, toSettings } from './settings.js';
import type { DebugOptions } from './types.js';

export { Inspection } from './inspection/inspection.js';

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

/** Takes the values of `WAITWISE_DEBUG` and `WAITWISE_SNAPSHOT_ON`. */
export function start(debug: string | undefined, signal: string | undefined): void {
  const snapshotOn = signal ? checkSignal('WAITWISE_SNAPSHOT_ON', signal) : undefined;
  if (isOn(debug)) enableDebug({ ...optionsFromEnv(debug!), snapshotOn });
  else if (snapshotOn !== undefined)
    process.on(snapshotOn, logSnapshot.bind(undefined, toSettings({})));
}
