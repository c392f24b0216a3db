/** Starts and ends the threads of a runner: the worker at once, and its supervisor when that is needed. */
import type { MessagePort, Worker } from 'node:worker_threads';
import { realNow } from '../../../core/clock.js';
import { WorkerError } from '../../../core/errors.js';
import { builtin } from '../../../core/node.js';
import { noop } from '../../../core/promises.js';
import { beforeBlocking } from '../../../primitives/shared/sleep.js';
import { hostData } from '../../loading/environment.js';
import { inheritedFlags } from '../../loading/flags.js';
import { startThread } from '../../loading/start-thread.js';
import { LifelineReader } from '../wire/lifeline.js';
import * as wire from '../wire/protocol.js';
import { startWorker } from '../wire/start-worker.js';

/** The bundled scripts of the two threads, put in by the build, so that no file has to be found. */
declare const SUPERVISOR_SCRIPT: string, WORKER_SCRIPT: string;

/** Each level of sync calls inside the runner may cost two threads. */
const DEEPEST = 8;
/** After this long without news, a blocked caller wants to know whether the worker lives. */
const SILENCE_MS = 400;

export class Threads {
  readonly #flags = inheritedFlags();
  readonly #nodeOptions = process.env.NODE_OPTIONS;
  readonly #control: Int32Array;
  readonly #onDeath: (report: wire.ExitReport) => void;
  /** Undefined if the supervisor owns it. */
  readonly #worker: Worker | undefined;
  #supervisor: Worker | undefined;
  /** What a supervisor is started with. Undefined once it has been, or is no longer needed. */
  #unsupervised: wire.SupervisorData | undefined;
  #lastSignal = -1;
  #silentSince = Infinity;

  constructor(
    memory: SharedArrayBuffer,
    port: MessagePort,
    exitReports: MessagePort,
    onDeath: (report: wire.ExitReport) => void,
  ) {
    const host = hostData();
    if (host.depth > DEEPEST) {
      const message = `sync calls are nested ${DEEPEST} runners deep. Inside an async function, await other dual functions.`;
      throw new WorkerError('WORKER_LOAD_FAILED', message);
    }
    this.#control = wire.controlOf(memory);
    this.#onDeath = onDeath;
    const { port1: lifeline, port2 } = new (builtin('worker_threads').MessageChannel)();
    const start = {
      data: { host, memory, port, lifeline: port2 },
      source: WORKER_SCRIPT,
      flags: this.#flags,
    };
    if (this.#flags.hasPreloads) {
      this.#startSupervisor({ memory, lifeline, exitReports, start }, [port, port2]);
      return;
    }
    // Its errors come along the lifeline, whether this thread is blocked or not.
    this.#worker = startWorker(start)
      .on('error', noop)
      .on('exit', () => this.#onExit());
    this.#worker.unref();
    this.#unsupervised = { memory, lifeline, exitReports, start: undefined };
    beforeBlocking.add(this.#noteSilence);
  }

  supervise(): void {
    const data = this.#takeLifeline();
    try {
      if (data !== undefined) this.#startSupervisor(data, []);
    } catch (error) {
      this.#onFailedStart(error);
    }
  }

  /** The promise, which holds the process only if `wait`, tells when the threads have ended. */
  end(wait: boolean): Promise<void> {
    if (this.#worker === undefined) this.#supervisor!.postMessage('stop');
    else void this.#worker.terminate();
    // This thread may stay blocked, and the worker's permits must come back all the same.
    if (!wait) this.supervise();
    const running = [this.#worker, this.#supervisor].filter(
      (thread): thread is Worker => thread !== undefined && thread.threadId !== -1,
    );
    for (const thread of running) thread[wait ? 'ref' : 'unref']();
    return Promise.all(
      running.map((thread) => new Promise((resolve) => thread.once('exit', resolve))),
    ).then(noop);
  }

  readonly #noteSilence = (isLast: boolean): void => {
    if (isLast) return this.supervise();
    const signal = Atomics.load(this.#control, wire.SIGNAL);
    this.#silentSince =
      signal === this.#lastSignal ? Math.min(this.#silentSince, realNow()) : Infinity;
    this.#lastSignal = signal;
    if (this.#silentSince !== Infinity && realNow() - this.#silentSince >= SILENCE_MS)
      this.supervise();
  };

  #takeLifeline(): wire.SupervisorData | undefined {
    const data = this.#unsupervised;
    this.#unsupervised = undefined;
    beforeBlocking.delete(this.#noteSilence);
    return data;
  }

  #startSupervisor(workerData: wire.SupervisorData, ports: MessagePort[]): void {
    // It runs none of the user's code, but must be allowed to start a thread.
    const execArgv = this.#flags.execArgv.filter((flag) =>
      /^--(allow-|(experimental-)?permission)/.test(flag),
    );
    if (execArgv.length > 0) execArgv.push('--no-warnings');
    const isEnvironmentStale =
      this.#flags.isEnvironmentStale || process.env.NODE_OPTIONS !== this.#nodeOptions;
    const transferList = [workerData.lifeline, workerData.exitReports, ...ports];
    this.#supervisor = startThread(
      SUPERVISOR_SCRIPT,
      { ...this.#flags, execArgv, isEnvironmentStale },
      { workerData, transferList },
    );
    this.#supervisor.on('error', (error) => this.#onFailedStart(error)).unref();
  }

  #onFailedStart(error: unknown): void {
    this.#onDeath({ code: 'WORKER_LOAD_FAILED', reason: `did not start: ${error}` });
    wire.raiseSignal(this.#control);
  }

  /** This thread is not blocked, so it can do a supervisor's job itself. */
  #onExit(): void {
    const data = this.#takeLifeline();
    if (data === undefined) return;
    const { receiveMessageOnPort } = builtin('worker_threads');
    const reader = new LifelineReader();
    for (let next; (next = receiveMessageOnPort(data.lifeline));)
      reader.take(next.message as wire.LifelineMessage);
    data.lifeline.close();
    this.#onDeath(reader.close());
  }
}
