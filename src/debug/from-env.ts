/**
 * Lets `WAITWISE_DEBUG` and `waitwise inspect` work whichever entry is imported.
 *
 * Most programs use neither, and reading the daemon's code would double the time to import a semaphore. So in the
 * build for Node the daemon is text, which runs on demand as another copy of this package would.
 */
import { shared, sharedLater } from '../core/copies.js';
import { builtin, readEnv } from '../core/node.js';
import { ownFile, withOwnMarks } from '../core/stack.js';
import * as onDemand from './on-demand.js';

/** That text, whose value is the exports of on-demand.ts. It is empty in the builds that have the code itself. */
declare const DAEMON_SCRIPT: string;

let daemon: typeof onDemand | undefined;

function loadDaemon(): typeof onDemand {
  if (!DAEMON_SCRIPT) return onDemand;
  // The script is named like a file beside ours. So the daemon takes its frames for ours, and can resolve our
  // dependencies.
  const filename = `${ownFile()?.replace(/\.\w+$/, '')}_daemon.js`;
  const run = (): typeof onDemand => builtin('vm').runInThisContext(DAEMON_SCRIPT, { filename });
  return (daemon ??= withOwnMarks(run));
}

/** Each entry calls this. Only the first call counts. */
export function enableDebugFromEnv(): void {
  const once = shared('debugFromEnv 2', () => ({ hasLooked: false }));
  if (once.hasLooked) return;
  once.hasLooked = true;
  sharedLater('inspection 2', () => loadDaemon().Inspection);
  const [debug, signal] = [readEnv('WAITWISE_DEBUG')?.trim(), readEnv('WAITWISE_SNAPSHOT_ON')];
  if (debug || signal) loadDaemon().start(debug, signal);
}
