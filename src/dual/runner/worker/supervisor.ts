/** The supervisor thread's script: it owns the worker, and writes down how that ended. */
import type { WorkerErrorCode } from '../../../core/errors.js';
import { builtin } from '../../../core/node.js';
import { reclaim } from '../../../primitives/shared/permit-table.js';
import { packThrown } from '../wire/port-codec.js';
import {
  controlOf,
  DEAD,
  ONLINE,
  raiseSignal,
  STAGE,
  SUPERVISED,
  UNPIPED,
  type Obituary,
  type SupervisorData,
} from '../wire/protocol.js';

const { parentPort, SHARE_ENV, Worker, workerData } = builtin('worker_threads');
const { worker: data, source, execArgv, obituaries } = workerData as SupervisorData;
const control = controlOf(data.memory);

function report(obituary: Obituary): void {
  obituaries.postMessage(obituary);
  Atomics.store(control, DEAD, 1);
  raiseSignal(control);
}

function obituaryFor(error: unknown): Obituary {
  const say = (code: WorkerErrorCode, what: string): Obituary => ({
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
  const worker = new Worker(source, {
    eval: true,
    env: SHARE_ENV as never,
    execArgv,
    ...UNPIPED,
    // No `resourceLimits`: with a smaller young generation, Node 24 collects for ever on a full heap.
    workerData: data,
    transferList: [data.port],
  });
  const { threadId } = worker;
  const ledgers = new Map<string, SharedArrayBuffer>();
  const stop = (): void => void worker.terminate();
  let obituary: Obituary | undefined;
  worker.on('message', (message?: { ledger?: string; buffer: SharedArrayBuffer }) => {
    if (message?.ledger !== undefined) ledgers.set(message.ledger, message.buffer);
  });
  worker.on('error', (error) => (obituary ??= obituaryFor(error)));
  worker.on('exit', (code) => {
    for (const buffer of ledgers.values()) reclaim(new Int32Array(buffer), threadId);
    report(obituary ?? { code: 'WORKER_EXITED', reason: `exited with code ${code}` });
    parentPort!.off('message', stop);
  });
  parentPort!.on('message', stop);
}

Atomics.store(control, STAGE, SUPERVISED);
try {
  supervise();
} catch (error) {
  report(obituaryFor(error));
}
