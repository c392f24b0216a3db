/** The worker says why it ends, since its caller may be blocked, and hear no event. */
import { builtin } from '../../../core/node.js';
import { packThrown } from '../wire/port-codec.js';
import type { ExitReport } from '../wire/protocol.js';

export function onEnding(send: (report: ExitReport) => void): void {
  process.on('uncaughtExceptionMonitor', (error: unknown) => {
    if (
      process.listenerCount('uncaughtException') > 0 ||
      process.hasUncaughtExceptionCaptureCallback()
    )
      return;
    const text = error instanceof Error ? error.message : builtin('util').inspect(error);
    send({
      code: 'WORKER_EXITED',
      reason: `died of an uncaught error: ${text}`,
      cause: packThrown(error, 'the runner'),
    });
  });
  const exited = (code: number): void =>
    send({ code: 'WORKER_EXITED', reason: `exited with code ${code}` });
  process.on('exit', exited);
  // The user's code may remove that listener, but `process.exit` still ends in this call.
  const thread = process as unknown as { reallyExit(code: number): void };
  const { reallyExit } = thread;
  thread.reallyExit = (code): void => {
    exited(code);
    reallyExit.call(process, code);
  };
}
