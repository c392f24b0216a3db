import type { Worker } from 'node:worker_threads';
import { startThread } from '../../loading/start-thread.js';
import type { WorkerStart } from './protocol.js';

export function startWorker({ data, source, flags }: WorkerStart): Worker {
  // No `resourceLimits`: with a smaller young generation, Node 24 collects for ever on a full heap.
  return startThread(source, flags, {
    workerData: data,
    transferList: [data.port, data.lifeline],
    argv: data.host.argv.slice(2),
  });
}
