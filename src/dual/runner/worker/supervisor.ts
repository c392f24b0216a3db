/** The supervisor thread's script: it owns the worker, and writes down how that ended. */
import type { WorkerErrorCode } from '../../../core/errors.js';
import { builtin } from '../../../core/node.js';
import { reclaim } from '../../../primitives/shared/permit-table.js';
import { startThread } from '../../loading/start-thread.js';
import { packThrown } from '../wire/port-codec.js';
import {
  controlOf,
  DEAD,
  ONLINE,
  raiseSignal,
  STAGE,
  SUPERVISED,
  type ExitReport,
  type SupervisorData,
} from '../wire/protocol.js';
import { writeOutputDirectly } from './direct-output.js';

const { parentPort, workerData } = builtin('worker_threads');
const { worker: data, source, flags, exitReports } = workerData as SupervisorData;
const control = controlOf(data.memory);

function report(exitReport: ExitReport): void {
  exitReports.postMessage(exitReport);
  Atomics.store(control, DEAD, 1);
  raiseSignal(control);
}

function exitReportFor(error: unknown): ExitReport {
  const say = (code: WorkerErrorCode, what: string): ExitReport => ({
    code,
    reason: `${what}: ${error instanceof Error ? error.message : builtin('util').inspect(error)}`,
    cause: packThrown(error, 'the runner'),
  });
  const isFull = (error as { code?: unknown } | null)?.code === 'ERR_WORKER_OUT_OF_MEMORY';
  if (isFull) return say('WORKER_OUT_OF_MEMORY', 'ran out of memory');
  if (Atomics.load(control, STAGE) !== ONLINE) return say('WORKER_LOAD_FAILED', 'did not start');
  return say('WORKER_EXITED', 'died of an uncaught error');
}

function supervise(): void {
  // What the worker writes as it starts passes through this thread.
  if (flags.execArgv.length > 0 || process.env.NODE_OPTIONS) writeOutputDirectly();
  // No `resourceLimits`: with a smaller young generation, Node 24 collects for ever on a full heap.
  const worker = startThread(source, flags, {
    workerData: data,
    transferList: [data.port],
    argv: data.host.argv.slice(2),
  });
  const { threadId } = worker;
  const tables = new Map<string, SharedArrayBuffer>();
  const stop = (): void => void worker.terminate();
  let exitReport: ExitReport | undefined;
  worker.on('message', (message?: { table?: string; buffer: SharedArrayBuffer }) => {
    if (message?.table !== undefined) tables.set(message.table, message.buffer);
  });
  worker.on('error', (error) => (exitReport ??= exitReportFor(error)));
  worker.on('exit', (code) => {
    for (const buffer of tables.values()) reclaim(new Int32Array(buffer), threadId);
    report(exitReport ?? { code: 'WORKER_EXITED', reason: `exited with code ${code}` });
    parentPort!.off('message', stop);
  });
  parentPort!.on('message', stop);
}

Atomics.store(control, STAGE, SUPERVISED);
try {
  supervise();
} catch (error) {
  report(exitReportFor(error));
}
