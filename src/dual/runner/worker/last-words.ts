/** The worker says why it ends, since its caller may be blocked, and hear no event. */
import { builtin } from '../../../core/node.js';
import { packThrown } from '../wire/port-codec.js';
import type { ExitReport } from '../wire/protocol.js';

/** With `isLast`, none of the user's code runs after `send`. */
export function onEnding(send: (report: ExitReport, isLast: boolean) => void): void {
  const { setImmediate } = globalThis;
  let uncaught: { error: unknown; hasHandler: boolean } | undefined;

  function reportFor(code: number): ExitReport {
    const reason = `exited with code ${code}`;
    if (uncaught === undefined) return { code: 'WORKER_EXITED', reason };
    const { error, hasHandler } = uncaught;
    const text = error instanceof Error ? error.message : builtin('util').inspect(error);
    return {
      code: 'WORKER_EXITED',
      reason: `${hasHandler ? `${reason} after` : 'died of'} an uncaught error: ${text}`,
      cause: packThrown(error, 'the runner'),
    };
  }

  process.on('uncaughtExceptionMonitor', (error: unknown) => {
    const hasHandler =
      process.listenerCount('uncaughtException') > 0 ||
      process.hasUncaughtExceptionCaptureCallback();
    uncaught = { error, hasHandler };
    setImmediate(() => (uncaught = undefined)).unref();
  });
  process.on('exit', (code) => send(reportFor(code), false));
  // `process.exit` and an uncaught error both end in this call, after every listener.
  const thread = process as unknown as { reallyExit(code: number): void };
  const { reallyExit } = thread;
  thread.reallyExit = (code): void => {
    send(reportFor(code), true);
    reallyExit.call(process, code);
  };
}
