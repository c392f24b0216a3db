/** Which worker threads have ended, and where each was started. */
import type { Worker } from 'node:worker_threads';
import { builtin, isNode } from '../../core/node.js';
import { listenTo } from '../channels.js';
import { callerStack, NO_STACK, type Stack } from './frames.js';

const KEY = 'waitwise.endedThreads';
/** How many of the latest threads are remembered. */
const SLOTS = 1024;

/** At `id % SLOTS`, the id of a thread that has ended. Threads that start later inherit it. */
let ended: Int32Array | undefined;
const starts: { id: number; stack: Stack }[] = [];

export function threadId(): number {
  return isNode() ? builtin('worker_threads').threadId : 0;
}

export function hasEnded(id: number): boolean {
  return id > 0 && ended !== undefined && Atomics.load(ended, id % SLOTS) === id;
}

/** Only the thread that started it knows. */
export function startOf(id: number): Stack {
  const start = starts[id % SLOTS];
  return start?.id === id ? start.stack : NO_STACK;
}

function onWorker({ worker }: { worker: Worker }): void {
  const { threadId: id } = worker;
  starts[id % SLOTS] = { id, stack: callerStack() };
  worker.once('exit', () => Atomics.store(ended!, id % SLOTS, id));
}

/** Returns what stops it. */
export function followThreads(): () => void {
  const { getEnvironmentData, setEnvironmentData } = builtin('worker_threads');

  ended =
    (getEnvironmentData(KEY) as Int32Array | undefined) ??
    new Int32Array(new SharedArrayBuffer(4 * SLOTS));
  setEnvironmentData(KEY, ended);
  return listenTo('worker_threads', onWorker);
}
