/** The script of an executor's threads and processes. */
import type { MessagePort } from 'node:worker_threads';
import { builtin } from '../../core/node.js';
import { explain } from '../loading/from-source.js';
import { Loader } from '../loading/loader.js';
import { isLossy } from '../runner/wire/crossing.js';
import { notCloneable, pack, packThrown, unpack } from '../runner/wire/port-codec.js';
import { writeOutputDirectly } from '../runner/worker/direct-output.js';
import { fromPayload, LIFELINE, toPayload, type ExecutorReply, type Request } from './messages.js';

let loader: Loader | undefined;

function catchUp({ cwd, env }: Request): void {
  if (cwd !== undefined && cwd !== process.cwd()) process.chdir(cwd);
  if (env === undefined) return;
  for (const name of Object.keys(process.env)) if (!(name in env)) delete process.env[name];
  Object.assign(process.env, env);
}

async function perform(request: Request, send: (reply: ExecutorReply) => void): Promise<void> {
  const { target, to, args, audited } = request.task;
  loader ??= new Loader(request.host);
  try {
    catchUp(request);
    const value: unknown = await loader.with(target, (fn) =>
      fn(...(unpack(fromPayload(args)) as unknown[])),
    );
    try {
      const outcome = toPayload(pack(value, 'result', { to }), to);
      send({ isWaitwiseReply: true, ok: true, outcome, lossy: audited && isLossy(value) });
    } catch (problem) {
      throw notCloneable(`the result of ${target.label}`, problem);
    }
  } catch (error) {
    const outcome = toPayload(packThrown(explain(target, error), target.label, to), to);
    send({ isWaitwiseReply: true, ok: false, outcome, lossy: true });
  }
}

/** A thread of its own watches the parent, since this one may be in an endless loop by then. */
function endWithParent(): void {
  process.on('disconnect', () => process.exit());
  const watch = `const end = () => process.kill(process.pid, 'SIGKILL');
    const { Socket } = process.getBuiltinModule('net');
    new Socket({ fd: ${LIFELINE} }).on('error', end).on('close', end).resume();`;
  try {
    const options = { eval: true, execArgv: ['--no-warnings'], env: {} };
    new (builtin('worker_threads').Worker)(watch, options).on('error', () => {}).unref();
  } catch {
    // The permission model forbids threads.
  }
}

const { isMainThread, workerData } = builtin('worker_threads');
if (isMainThread) {
  const send = process.send!.bind(process);
  endWithParent();
  process.on('message', (request: Request) => void perform(request, (reply) => send(reply)));
} else {
  const port = workerData as MessagePort;
  writeOutputDirectly();
  port.on(
    'message',
    (request: Request) => void perform(request, (reply) => port.postMessage(reply)),
  );
}
