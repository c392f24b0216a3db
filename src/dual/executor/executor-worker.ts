/** The script of an executor's threads and processes. */
import { builtin } from '../../core/node.js';
import { explain } from '../loading/from-source.js';
import { Loader } from '../loading/loader.js';
import { isLossy } from '../runner/wire/crossing.js';
import { notCloneable, pack, packThrown, unpack } from '../runner/wire/port-codec.js';
import { writeOutputDirectly } from '../runner/worker/direct-output.js';
import { fromPayload, toPayload, type ExecutorReply, type ExecutorTask } from './messages.js';

let loader: Loader | undefined;

if (!builtin('worker_threads').isMainThread) {
  writeOutputDirectly();
  // tinypool does not hear of a thread's exit, and would wait for ever. It does take a message
  // that it does not expect for a crash.
  process.once('exit', (exitCode) =>
    builtin('worker_threads').parentPort!.postMessage({ exitCode }),
  );
}

export default async function perform(task: ExecutorTask): Promise<ExecutorReply> {
  const { host, target, to, args, audited } = task;
  try {
    const value: unknown = await (loader ??= new Loader(host)).with(target, (fn) =>
      fn(...(unpack(fromPayload(args)) as unknown[])),
    );
    try {
      const outcome = toPayload(pack(value, 'result', { to }), to);
      return { ok: true, outcome, lossy: audited && isLossy(value) };
    } catch (problem) {
      throw notCloneable(`the result of ${target.label}`, problem);
    }
  } catch (error) {
    const thrown = packThrown(explain(target, error), target.label, to);
    return { ok: false, outcome: toPayload(thrown, to), lossy: true };
  }
}
