/** The script of an executor's threads and processes. */
import { builtin } from '../../core/node.js';
import { explain } from '../loading/from-source.js';
import { Loader } from '../loading/loader.js';
import {
  notCloneable,
  pack,
  packThrown,
  unpack,
  type PackedValue,
} from '../runner/wire/port-codec.js';
import { writeOutputDirectly } from '../runner/worker/direct-output.js';
import type { ExecutorTask } from './executor.js';

let loader: Loader | undefined;

if (!builtin('worker_threads').isMainThread) {
  writeOutputDirectly();
  // tinypool does not hear of a thread's exit, and would wait for ever. It does take a message
  // that it does not expect for a crash.
  process.once('exit', (exitCode) =>
    builtin('worker_threads').parentPort!.postMessage({ exitCode }),
  );
}

export default async function perform({
  host,
  target,
  args,
}: ExecutorTask): Promise<{ ok: boolean; outcome: PackedValue }> {
  try {
    const value: unknown = await (loader ??= new Loader(host)).with(target, (fn) =>
      fn(...(unpack(args) as unknown[])),
    );
    try {
      return { ok: true, outcome: pack(value, 'result') };
    } catch (problem) {
      throw notCloneable(`the result of ${target.label}`, problem);
    }
  } catch (error) {
    return { ok: false, outcome: packThrown(explain(target, error), target.label) };
  }
}
