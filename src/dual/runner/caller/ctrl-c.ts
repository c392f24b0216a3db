/**
 * Notices Ctrl-C while a blocked thread runs the user's callbacks, in a program that listens for SIGINT.
 *
 * Node reports the signal without the event loop only by cutting a script off. That is safe around a sleep. Inside the
 * user's generator it would skip the `finally`, and leave a generator that cannot be closed. So another thread runs the script.
 */
import { realNow } from '../../../core/clock.js';
import { builtin } from '../../../core/node.js';
import { noop } from '../../../core/promises.js';
import { interrupted } from '../../../primitives/shared/sleep.js';

/** A shorter call ends before a person could tell, and its listener runs then. */
const AFTER_MS = 50;
const PATIENCE_MS = 2000;

/** The phases of the watching thread. It leaves WANTED and DISMISSED, and the caller leaves the others. */
const [STARTING, IDLE, WANTED, WATCHING, DISMISSED, HEARD] = [0, 1, 2, 3, 4, 5];

const SCRIPT = `
  const cell = new Int32Array(process.getBuiltinModule('worker_threads').workerData);
  const enter = (phase) => (Atomics.store(cell, 0, phase), Atomics.notify(cell, 0));
  const leave = (phase) => { while (Atomics.load(cell, 0) === phase) Atomics.wait(cell, 0, phase); };
  globalThis.watch = () => (enter(${WATCHING}), leave(${WATCHING}));
  for (let phase = ${IDLE}; ; ) {
    enter(phase);
    leave(phase);
    try {
      process.getBuiltinModule('vm').runInThisContext('watch()', { breakOnSigint: true });
      phase = ${IDLE};
    } catch {
      phase = ${HEARD};
    }
  }`;

let watcher: Int32Array | undefined;

/** Says whether the watching thread has left `phase` in time. */
function awaitLeaving(cell: Int32Array, phase: number): boolean {
  return Atomics.wait(cell, 0, phase, PATIENCE_MS) !== 'timed-out';
}

function startWatcher(): Int32Array {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const { Worker } = builtin('worker_threads');
  const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true };
  try {
    new Worker(SCRIPT, { ...options, workerData: cell.buffer }).on('error', noop).unref();
    awaitLeaving(cell, STARTING);
  } catch {
    // Without a thread, the listener runs once the call has ended.
  }
  return cell;
}

/** One for each blocked call. */
export class CtrlC {
  #dueAt = realNow() + AFTER_MS;
  /** Set while the other thread has the signal. */
  #listeners: Function[] | undefined;

  /** Call it between callbacks and sleeps. It throws if Ctrl-C has come. */
  check(): void {
    if (this.#listeners !== undefined) {
      if (Atomics.load(watcher!, 0) === HEARD) this.end();
    } else if (realNow() >= this.#dueAt) this.#begin();
  }

  /** Gives the signal back to the program. It throws if Ctrl-C has come. */
  end(): void {
    const listeners = this.#listeners;
    if (listeners === undefined) return;
    this.#listeners = undefined;
    const cell = watcher!;
    Atomics.compareExchange(cell, 0, WATCHING, DISMISSED);
    Atomics.notify(cell, 0);
    awaitLeaving(cell, DISMISSED);
    // Node has reset the signal's handler, and sets its own again only for a first listener.
    const all = [...listeners, ...takeListeners()];
    for (const listener of all) process.on('SIGINT', listener as () => void);
    if (Atomics.load(cell, 0) === HEARD) throw interrupted();
  }

  #begin(): void {
    this.#dueAt = Infinity;
    if (process.listenerCount('SIGINT') === 0 || !builtin('worker_threads').isMainThread) return;
    const cell = (watcher ??= startWatcher());
    if (Atomics.load(cell, 0) === STARTING) return;
    this.#listeners = takeListeners();
    Atomics.store(cell, 0, WANTED);
    Atomics.notify(cell, 0);
    awaitLeaving(cell, WANTED);
  }
}

function takeListeners(): Function[] {
  const listeners = process.rawListeners('SIGINT');
  process.removeAllListeners('SIGINT');
  return listeners;
}
