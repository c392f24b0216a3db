/** How an executor starts, reaches and ends a thread or a process. */
import type { Socket } from 'node:net';
import { Timer } from '../../core/clock.js';
import { builtin } from '../../core/node.js';
import { noop } from '../../core/promises.js';
import { inheritedFlags, startDirectory } from '../loading/flags.js';
import { existingFile } from '../loading/locate.js';
import { startThread } from '../loading/start-thread.js';
import { LIFELINE, type Request } from './messages.js';

/** The bundled script of the workers, put in by the build, so that no file has to be found. */
declare const EXECUTOR_SCRIPT: string;
// The build would put the text in at each use.
const SCRIPT = EXECUTOR_SCRIPT;

/** How long an idle process may take to end by itself. */
const EXIT_MS = 1000;

export interface Listener {
  onMessage(message: unknown): void;
  /** It has ended. `why` is the error that ended it, or a text. */
  onExit(why: unknown): void;
}

export interface Transport {
  send(request: Request): void;
  /** Whether it keeps this process alive. */
  hold(keep: boolean): void;
  end(isBusy: boolean): void;
}

export function threadTransport({ onMessage, onExit }: Listener): Transport {
  const { MessageChannel, receiveMessageOnPort } = builtin('worker_threads');
  const { port1: port, port2 } = new MessageChannel();
  const options = { workerData: port2, transferList: [port2], argv: process.argv.slice(2) };
  const worker = startThread(SCRIPT, inheritedFlags(), options);
  let error: unknown;
  port.on('message', onMessage).unref();
  worker
    .on('error', (thrown) => (error ??= thrown))
    .on('exit', (code) => {
      // A job that was answered before the end keeps its result.
      onMessage(receiveMessageOnPort(port)?.message);
      port.close();
      onExit(error ?? `it exited with code ${code}`);
    });
  return {
    send: (request) => port.postMessage(request),
    hold: (keep) => (keep ? worker.ref() : worker.unref()),
    end: () => void worker.terminate(),
  };
}

/** Where the permission model forbids the thread that watches the parent, this still covers its exit. */
const children = /* @__PURE__ */ new Set<() => void>();

function killChildren(): void {
  for (const kill of children) kill();
}

export function processTransport({ onMessage, onExit }: Listener): Transport {
  const { execArgv, nodeOptions } = inheritedFlags();
  const child = builtin('child_process').spawn(
    process.execPath,
    [...execArgv, '-', ...process.argv.slice(2)],
    {
      cwd: existingFile(builtin('url').pathToFileURL(startDirectory()).href),
      env: { ...process.env, NODE_OPTIONS: nodeOptions },
      stdio: ['pipe', 'inherit', 'inherit', 'ipc', 'pipe'],
      serialization: 'advanced',
    },
  );
  const kill = (): void => void child.kill('SIGKILL');
  const lifeline = child.stdio?.[LIFELINE] as Socket | undefined;
  let sentEnv = '';
  let timer: Timer | undefined;
  const ended = (why: unknown): void => {
    if (!children.delete(kill)) return;
    if (children.size === 0) process.off('exit', killChildren);
    timer?.stop();
    lifeline?.destroy();
    onExit(why);
  };
  if (children.add(kill).size === 1) process.on('exit', killChildren);
  lifeline?.on('error', noop).unref();
  child.stdin?.on('error', noop).end(SCRIPT);
  child.on('message', onMessage).on('error', (error) => child.pid === undefined && ended(error));
  child.on('exit', (code, signal) =>
    ended(signal ? `it was ended by ${signal}` : `it exited with code ${code}`),
  );
  return {
    send(request) {
      const env = { ...process.env };
      const text = JSON.stringify(env);
      child.send?.(
        { ...request, cwd: process.cwd(), env: text === sentEnv ? undefined : env },
        noop,
      );
      sentEnv = text;
    },
    hold: (keep) =>
      [child, child.channel].forEach((handle) => (keep ? handle?.ref() : handle?.unref())),
    end(isBusy) {
      if (isBusy || !child.connected) return kill();
      child.disconnect();
      timer = new Timer(EXIT_MS, kill, false);
    },
  };
}
