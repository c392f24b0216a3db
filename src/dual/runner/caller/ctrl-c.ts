/**
 * Notices Ctrl-C while a blocked thread runs the user's callbacks, in a program that listens for SIGINT.
 *
 * Node reports the signal without the event loop only by cutting a script off. That is safe around a sleep. Inside the
 * user's generator it would skip the `finally`, and leave a generator that cannot be closed. So another thread runs the script.
 */
import { builtin } from '../../../core/node.js';
import { noop } from '../../../core/promises.js';
import { interrupted } from '../../../primitives/shared/sleep.js';

/** A shorter call ends before a person could tell, and its listener runs then. */
const AFTER_MS = 50;

/** The phases of a watch. Both threads may leave WANTED and WATCHING, and the caller does so by compare-and-swap. */
const [IDLE, WANTED, WATCHING, DISMISSED, HEARD] = [0, 1, 2, 3, 4];

const SCRIPT = `
  const cell = new Int32Array(process.getBuiltinModule('worker_threads').workerData);
  globalThis.watch = () => { while (Atomics.load(cell, 0) === ${WATCHING}) Atomics.wait(cell, 0, ${WATCHING}); };
  for (;;) {
    const seen = Atomics.load(cell, 0);
    if (Atomics.wait(cell, 0, seen, seen === ${WANTED} ? ${AFTER_MS} : Infinity) !== 'timed-out') continue;
    if (Atomics.compareExchange(cell, 0, ${WANTED}, ${WATCHING}) !== ${WANTED}) continue;
    let phase = ${IDLE};
    try {
      process.getBuiltinModule('vm').runInThisContext('watch()', { breakOnSigint: true });
    } catch {
      phase = ${HEARD};
    }
    Atomics.store(cell, 0, phase);
    Atomics.notify(cell, 0);
  }`;

let watcher: Int32Array | undefined;

function startWatcher(): Int32Array {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const { Worker } = builtin('worker_threads');
  const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true };
  try {
    new Worker(SCRIPT, { ...options, workerData: cell.buffer }).on('error', noop).unref();
  } catch {
    // Without a thread, the listener runs once the call has ended.
  }
  return cell;
}

/** Node's watch has reset the signal's handler, and Node sets its own again only for a first listener. */
function listenAgain(): void {
  const listeners = process.rawListeners('SIGINT');
  process.removeAllListeners('SIGINT');
  for (const listener of listeners) process.on('SIGINT', listener as () => void);
}

/** One for each blocked call. */
export class CtrlC {
  #cell: Int32Array | undefined;

  constructor() {
    if (process.listenerCount('SIGINT') === 0 || !builtin('worker_threads').isMainThread) return;
    this.#cell = watcher ??= startWatcher();
    Atomics.store(this.#cell, 0, WANTED);
    Atomics.notify(this.#cell, 0);
  }

  /** Call it between callbacks and sleeps. It throws if Ctrl-C has come. */
  check(): void {
    if (this.#cell !== undefined && Atomics.load(this.#cell, 0) === HEARD) this.end();
  }

  /** Gives the signal back to the program. It throws if Ctrl-C has come. */
  end(): void {
    const cell = this.#cell;
    this.#cell = undefined;
    if (cell === undefined || Atomics.compareExchange(cell, 0, WANTED, IDLE) === WANTED) return;
    Atomics.compareExchange(cell, 0, WATCHING, DISMISSED);
    Atomics.notify(cell, 0);
    Atomics.wait(cell, 0, DISMISSED);
    listenAgain();
    if (Atomics.exchange(cell, 0, IDLE) === HEARD) throw interrupted();
  }
}
