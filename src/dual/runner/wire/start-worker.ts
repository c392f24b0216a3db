import type { Worker } from 'node:worker_threads';
import { startThread } from '../../loading/start-thread.js';
import type { WorkerStart } from './protocol.js';

/** Node compiles a thread's own text twice, to tell what kind of module it is. So that text only runs the real one. */
const LAUNCHER = `process.getBuiltinModule('vm').runInThisContext(process.getBuiltinModule('worker_threads').workerData.source, '[worker eval]')`;

export function startWorker({ data, argv, flags }: WorkerStart): Worker {
  // No `resourceLimits`: with a smaller young generation, Node 24 collects for ever on a full heap.
  return startThread(LAUNCHER, flags, {
    workerData: data,
    transferList: [data.port, data.lifeline],
    argv,
  });
}
