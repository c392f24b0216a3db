/**
 * Lets several commands use one inspector, and closes it when the last of them leaves, if one of them opened it.
 * The list of visitors lies in the inspected process, whose one thread puts their steps in order. It is deleted
 * with the last visitor. A command that was killed is struck from it by the next one.
 */
import { isAlive } from '../process/target.js';
import type { RemoteSession } from './remote-session.js';

const VISITORS = `process[Symbol.for('waitwise.visitors')]`;

/**
 * For one signal, Node both interrupts running code and queues a task. If the event loop is blocked, that task opens
 * the inspector anew later, so it is closed again then. A cluster's primary must not signal its workers for it.
 */
const CLOSE = `
const passersOn = process.listeners('internalMessage').filter((one) => String(one).includes('NODE_DEBUG_ENABLED'));
for (const one of passersOn) process.off('internalMessage', one);
const { setImmediate } = (process.getBuiltinModule ?? require)('node:timers');
setImmediate(() => setImmediate(() => {
  for (const one of passersOn) process.on('internalMessage', one);
  if (${VISITORS} === undefined) process._debugEnd();
}));
process._debugEnd();`;

/** Returns the PID that the process knows as its own. */
export async function enter({ channel }: RemoteSession, hasOpened: boolean): Promise<number> {
  return (await channel.evaluate(`{
    const visitors = (${VISITORS} ??= { pids: [], isOurs: false });
    visitors.pids.push(${process.pid});
    visitors.isOurs ||= ${hasOpened};
    process.pid;
  }`)) as number;
}

export async function leave(session: RemoteSession): Promise<void> {
  const { channel } = session;
  try {
    const pids = (await channel.evaluate(`${VISITORS}.pids`)) as number[];
    const gone = pids.filter((pid) => pid === process.pid || !isAlive(pid));
    const expression = `{
      const visitors = ${VISITORS};
      visitors.pids = visitors.pids.filter((pid) => !${JSON.stringify(gone)}.includes(pid));
      if (visitors.pids.length === 0 && delete ${VISITORS} && visitors.isOurs) { ${CLOSE} }
    }`;
    await channel.request('Runtime.evaluate', {
      expression,
      includeCommandLineAPI: true,
      silent: true,
    });
  } catch {
    // Closing the inspector ends this connection before the answer.
  }
  session.leave();
}
