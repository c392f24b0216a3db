/**
 * Lets several commands use one inspector, and closes it when the last of them leaves, if one of them opened it.
 * The list of visitors lies in the inspected process, whose one thread puts their steps in order. It is deleted
 * with the last visitor. A command that was killed is struck from it by the next one.
 */
import { LOAD_BUILTIN } from '../../debug/stacks/heap-search.js';
import type { RemoteObject, RequestOptions } from './channel.js';
import { isAlive } from '../process/target.js';
import type { RemoteSession } from './remote-session.js';

/** A process that takes longer to let us leave is left to a command of its own. */
export const LEAVING_MS = 2000;

/**
 * For one signal, Node both interrupts running code and queues a task. If the event loop is blocked, that task opens
 * the inspector anew later, so it is closed again then. A cluster's primary must not signal its workers for it.
 */
const CLOSE = `
const passersOn = process.listeners('internalMessage').filter((one) => String(one).includes('NODE_DEBUG_ENABLED'));
for (const one of passersOn) process.off('internalMessage', one);
const { setImmediate } = load('node:timers');
setImmediate(() => setImmediate(() => {
  for (const one of passersOn) process.on('internalMessage', one);
  if (home[key] === undefined) process._debugEnd();
}));
process._debugEnd();`;

/** The program may have replaced or sealed the global `process`, so the list lies on Node's inspector module. */
async function run(
  { channel }: RemoteSession,
  body: string,
  options?: RequestOptions,
): Promise<unknown> {
  const expression = `((load, key) => {
    const [process, home] = [load('node:process'), load('node:inspector')];
    ${body}
  })(${LOAD_BUILTIN}, Symbol.for('waitwise.visitors'))`;
  const params = { expression, includeCommandLineAPI: true, returnByValue: true, silent: true };
  return (await channel.request<{ result: RemoteObject }>('Runtime.evaluate', params, options))
    .result.value;
}

/** Returns the PID that the process knows as its own. */
export async function enter(session: RemoteSession, hasOpened: boolean): Promise<number> {
  const body = `const visitors = (home[key] ??= { pids: [], isOurs: false });
    visitors.pids.push(${process.pid});
    visitors.isOurs ||= ${hasOpened};
    return process.pid;`;
  return (await run(session, body)) as number;
}

/** Returns false if the process has not answered, so that its inspector may still be open. */
export async function leave(session: RemoteSession): Promise<boolean> {
  const options = { timeoutMs: LEAVING_MS };
  try {
    const pids = (await run(session, 'return home[key].pids;', options)) as number[];
    const gone = pids.filter((pid) => pid === process.pid || !isAlive(pid));
    const body = `const visitors = home[key];
      visitors.pids = visitors.pids.filter((pid) => !${JSON.stringify(gone)}.includes(pid));
      if (visitors.pids.length === 0 && delete home[key] && visitors.isOurs) { ${CLOSE} }`;
    await run(session, body, options);
    return true;
  } catch {
    // Closing the inspector ends this connection before the answer.
    return session.channel.isClosed;
  } finally {
    session.leave();
  }
}
