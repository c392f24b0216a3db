/** Starts a thread from text, so that it needs no file beside a user's bundle. */
import type { Worker, WorkerOptions } from 'node:worker_threads';
import { WaitwiseError } from '../../core/errors.js';
import { builtin, noWorkers } from '../../core/node.js';
import type { Flags } from './flags.js';

function start(script: string, execArgv: string[], options: WorkerOptions): Worker {
  const { SHARE_ENV, Worker } = builtin('worker_threads');
  // It writes its output itself, and setting up pipes would slow the first call. But a flag can make
  // it write before our script runs, and output that nobody reads would hold the process.
  const isUnpiped = execArgv.length === 0 && !process.env.NODE_OPTIONS;
  try {
    return new Worker(script, {
      ...options,
      eval: true,
      env: options.env ?? (SHARE_ENV as never),
      execArgv,
      stdout: isUnpiped,
      stderr: isUnpiped,
    });
  } catch (error) {
    const { code, message } = error as { code?: string; message: string };
    // Node refuses the flags of V8 and of the whole process, which hold in every thread anyway.
    const refused =
      code === 'ERR_WORKER_INVALID_EXEC_ARGV' ? `, ${message.replace(/^.*?: /, '')}, ` : '';
    const rest = execArgv.filter((flag) => !refused.includes(`, ${flag}, `));
    if (rest.length === execArgv.length) throw error;
    return start(script, rest, options);
  }
}

export function startThread(script: string, flags: Flags, options: WorkerOptions): Worker {
  if (!flags.isEnvironmentStale || options.env !== undefined)
    return start(script, flags.execArgv, options);
  // Node reads the variable again for each thread, in the constructor.
  const { NODE_OPTIONS = '' } = process.env;
  process.env.NODE_OPTIONS = flags.nodeOptions;
  try {
    return start(script, flags.execArgv, options);
  } finally {
    process.env.NODE_OPTIONS = NODE_OPTIONS;
  }
}

/** Runs `begin`, and explains its failure in a runtime that lacks workers or forbids them. */
export function orUnsupported<T>(begin: () => T, permission: string): T {
  try {
    return begin();
  } catch (cause) {
    const { code } = Object(cause) as { code?: string };
    if (cause instanceof WaitwiseError) throw cause;
    throw noWorkers(
      { cause },
      code === 'ERR_ACCESS_DENIED' ? `Run Node with ${permission}` : undefined,
    );
  }
}
