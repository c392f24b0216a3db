/// <reference lib="esnext.disposable" preserve="true" />
import type { Tinypool } from 'tinypool';
import {
  checkChoice,
  checkCount,
  checkDuration,
  nameFrom,
  type NameOptions,
} from '../../core/check.js';
import { ClosedError, WorkerError } from '../../core/errors.js';
import type { HostData } from '../../core/host.js';
import { builtin, ownFile } from '../../core/node.js';
import type { Subject } from '../../core/observer.js';
import { noop } from '../../core/promises.js';
import { withoutContext } from '../../core/waiting/call-context.js';
import { ProcessingQueue } from '../../queues/processing/processing-queue.js';
import { markStarted } from '../base/call-start.js';
import { isAudited, noteLoss } from '../base/copy-audit.js';
import { hostData, inheritedFlags } from '../loading/environment.js';
import { importFrom } from '../loading/evaluate.js';
import type { Target } from '../loading/target.js';
import { isLossy } from '../runner/wire/crossing.js';
import { withCallerStack } from '../runner/wire/error-shape.js';
import { notCloneable, pack, unpack } from '../runner/wire/port-codec.js';
import {
  fromPayload,
  toPayload,
  type ExecutorReply,
  type ExecutorTask,
  type Payload,
} from './messages.js';

export interface ExecutorOptions extends NameOptions {
  /** The default is threads. */
  kind?: 'threads' | 'processes' | undefined;
  /** The most workers. The default is the number of cores. */
  size?: number | undefined;
  /** Milliseconds after which an idle worker ends. The default is 10 s. */
  idleTimeout?: number | undefined;
}

interface Work {
  task: ExecutorTask;
  subject: Subject;
  /** The caller's own list. */
  args: unknown[];
}

/** A pool of threads or processes for the async calls of plain functions that use much CPU. */
export class Executor implements AsyncDisposable {
  readonly #kind: 'threads' | 'processes';
  readonly #idleTimeout: number;
  // Jobs wait in our queue, where they can be cancelled and seen. Each worker is a pool of one, so
  // that its crash cannot strand another job in tinypool's own queue.
  readonly #queue: ProcessingQueue<Work, ExecutorReply>;
  readonly #idle: Tinypool[] = [];
  #host: HostData | undefined;
  #isClosed = false;

  constructor(options: ExecutorOptions = {}) {
    const name = nameFrom(options, ['kind', 'size', 'idleTimeout']);
    this.#kind = checkChoice('kind', options.kind ?? 'threads', ['threads', 'processes']);
    this.#idleTimeout = checkDuration('idleTimeout', options.idleTimeout ?? 10_000);
    const workers = checkCount('size', options.size ?? builtin('os').availableParallelism());
    this.#queue = new ProcessingQueue((work, job) => this.#perform(work, job.signal), {
      name,
      workers,
    });
  }

  /** How many workers are alive now. */
  get workers(): number {
    return this.#queue.running + this.#idle.filter((pool) => pool.threads.length > 0).length;
  }

  /** Finishes the calls that it has taken, then ends its workers. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#queue.close();
    await Promise.all(this.#idle.splice(0).map((pool) => pool.destroy()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  async run(
    target: Target,
    args: unknown[],
    subject: Subject,
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    if (this.#isClosed) throw new ClosedError(`the executor of ${subject} is closed`, subject);
    const to = this.#kind === 'threads' ? 'thread' : 'process';
    const own = withoutContext(args);
    const audited = isAudited();
    let payload: Payload;
    try {
      if (audited && isLossy(own)) noteLoss();
      // Copied now, since the job may wait while the caller changes its arguments.
      const packed = pack(own, 'arguments', { to });
      payload = to === 'thread' ? structuredClone(packed) : toPayload(packed, to);
    } catch (problem) {
      throw notCloneable(`an argument of ${subject}`, problem, subject.name);
    }
    const task: ExecutorTask = {
      host: (this.#host ??= hostData()),
      target,
      to,
      args: payload,
      audited,
    };
    const { ok, outcome, lossy } = await this.#queue.add({ task, subject, args }, { signal });
    const value = unpack(fromPayload(outcome));
    if (lossy) noteLoss();
    if (ok) return value;
    throw withCallerStack(value);
  }

  async #perform({ task, subject, args }: Work, signal: AbortSignal): Promise<ExecutorReply> {
    markStarted(args);
    const pool = this.#idle.pop() ?? (await this.#open(subject));
    let onError: (error: unknown) => void = noop;
    try {
      // A worker that dies while it starts has no task to fail, and is reported on the pool.
      const crash = new Promise<never>((_, reject) => pool.once('error', (onError = reject)));
      const reply = (await Promise.race([pool.run(task, { signal }), crash])) as ExecutorReply;
      this.#idle.push(pool);
      return reply;
    } catch (cause) {
      pool.destroy().catch(noop);
      throw crashError(cause, subject);
    } finally {
      pool.off('error', onError);
    }
  }

  async #open(subject: Subject): Promise<Tinypool> {
    try {
      const filename = builtin('module').createRequire(ownFile()).resolve('#executor-worker');
      const { Tinypool: Pool } = (await importFrom(ownFile(), 'tinypool')) as unknown as {
        Tinypool: typeof Tinypool;
      };
      const pool = new Pool({
        filename: builtin('url').pathToFileURL(filename).href,
        runtime: this.#kind === 'threads' ? 'worker_threads' : 'child_process',
        serialization: 'advanced',
        minThreads: 0,
        maxThreads: 1,
        idleTimeout: Math.min(this.#idleTimeout, 2 ** 31 - 1),
        execArgv: inheritedFlags(),
        env: (this.#kind === 'threads'
          ? builtin('worker_threads').SHARE_ENV
          : process.env) as Record<string, string>,
      });
      // An idle worker's death fails no job, and the next job starts another.
      return pool.on('error', (error) => {
        if (this.#idle.includes(pool))
          process.emitWarning(`an idle executor worker died: ${error}`, 'WaitwiseWarning');
      });
    } catch (cause) {
      const message = `the executor of ${subject} could not load its files. In a bundle, mark "waitwise" as external.`;
      throw new WorkerError('WORKER_LOAD_FAILED', message, { name: subject.name, cause });
    }
  }
}

function crashError(cause: unknown, subject: Subject): WorkerError {
  const { code, name, message } = Object(cause) as {
    code?: unknown;
    name?: string;
    message?: string;
  };
  if (name === 'DataCloneError' || /could not be cloned/.test(message ?? ''))
    return notCloneable(`the result of ${subject}`, cause, subject.name);
  const exit = /exitCode: (\d+)/.exec(message ?? '');
  const why = code === 'ERR_WORKER_OUT_OF_MEMORY' ? 'WORKER_OUT_OF_MEMORY' : 'WORKER_EXITED';
  return new WorkerError(
    why,
    `${subject} failed because its executor's worker died: ${exit ? `it exited with code ${exit[1]}` : message}`,
    { name: subject.name, cause },
  );
}

const shared = /* @__PURE__ */ new Map<string, Executor>();

/** The pool that `executor: 'threads'` or `'processes'` stands for. */
export function executorFor(option: Executor | 'threads' | 'processes'): Executor {
  if (option instanceof Executor) return option;
  if (!shared.has(option)) shared.set(option, new Executor({ kind: option, name: option }));
  return shared.get(option)!;
}
