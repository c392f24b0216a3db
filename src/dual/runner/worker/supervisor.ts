/** The supervisor thread's script: it waits for the worker's lifeline to close, and writes down why. */
import { builtin } from '../../../core/node.js';
import { failedStart, LifelineReader } from '../wire/lifeline.js';
import * as wire from '../wire/protocol.js';
import { startWorker } from '../wire/start-worker.js';
import { writeOutputDirectly } from './direct-output.js';

const { parentPort, workerData } = builtin('worker_threads');
const { memory, lifeline, exitReports, start } = workerData as wire.SupervisorData;
const control = wire.controlOf(memory);
const reader = new LifelineReader();

function report(exitReport: wire.ExitReport): void {
  exitReports.postMessage(exitReport);
  Atomics.store(control, wire.DEAD, 1);
  wire.raiseSignal(control);
}

const hasStarted = (): boolean => wire.isOnline(control);

/** A preload runs before the worker's own script. Only the thread that owns it hears what it throws or writes. */
function own(workerStart: wire.WorkerStart): void {
  Atomics.store(control, wire.OWNED, 1);
  writeOutputDirectly();
  const worker = startWorker(workerStart);
  const stop = (): void => void worker.terminate();
  let failure: unknown;
  worker.on('error', (error) => (failure ??= error));
  worker.on('exit', (code) => {
    if (!hasStarted()) report(failedStart(failure ?? new Error(`it exited with code ${code}`)));
    parentPort!.off('message', stop);
  });
  parentPort!.on('message', stop);
}

lifeline.on('message', (message: wire.LifelineMessage) => reader.take(message));
lifeline.on('close', () => {
  const exitReport = reader.close(hasStarted());
  if (start === undefined || hasStarted()) report(exitReport);
});
try {
  if (start !== undefined) own(start);
} catch (error) {
  report(failedStart(error));
  lifeline.close();
}
