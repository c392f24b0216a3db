/** Asks a process for its report. */
import { setTimeout as sleep } from 'node:timers/promises';
import { noop } from '../core/promises.js';
import type { InspectionReport } from '../debug/inspection/report.js';
import { attach } from './attach.js';
import { Failure } from './failure.js';
import type { RemoteSession } from './remote-session.js';
import type { Target } from './target.js';

export interface InspectOptions {
  readonly port: number | undefined;
  /** For how long to turn debugging on. */
  readonly watchMs: number;
  readonly wantsTrace: boolean;
  readonly signal: AbortSignal;
}

/** What does not move for this long counts as stuck, or as blocked. */
const LOOK_MS = 200;
const MOST_TRIES = 2000;
const STATE = `globalThis[Symbol.for('waitwise.state')]`;
/** A name for each run, since two may look at one process. */
const INSPECTION = `${STATE}['inspection ${process.pid}']`;

async function call(
  session: RemoteSession,
  method: string,
  signal?: AbortSignal,
): Promise<unknown> {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const answer = await session.evaluate(`${INSPECTION}.${method}`, signal);
    if (answer !== 'again') return answer;
    await sleep(1, undefined, { signal });
  }
  throw new Failure('noAnswer', 'the process was never at a point where it is safe to look.');
}

async function ask(
  session: RemoteSession,
  { pid }: Target,
  { watchMs, wantsTrace, signal }: InspectOptions,
): Promise<InspectionReport> {
  const [ownPid, hasWaitwise] = (await session.evaluate(
    `[process.pid, ${STATE}?.inspection !== undefined]`,
    signal,
  )) as [number, boolean];
  // A child inherits its parent's sockets, so a socket alone does not prove whose inspector it is.
  if (ownPid !== pid)
    throw new Failure(
      'wrongProcess',
      `the inspector on port ${session.listener.port} is that of process ${ownPid}, and not of ${pid}.`,
    );
  if (!hasWaitwise)
    throw new Failure(
      'noWaitwise',
      `process ${pid} has not loaded waitwise in its main thread, or has a version without inspect.`,
    );
  await session.evaluate(`void (${INSPECTION} = new ${STATE}.inspection())`);
  try {
    await call(session, `begin(${watchMs}, ${wantsTrace})`, signal);
    if (watchMs > 0)
      await Promise.race([sleep(watchMs, undefined, { signal, ref: false }), session.closed]);
    await call(session, 'ping()', signal);
    await sleep(LOOK_MS, undefined, { signal });
    return (await call(session, 'report()', signal)) as InspectionReport;
  } finally {
    await call(session, 'end()')
      .then(() => session.evaluate(`delete ${INSPECTION}`))
      .catch(noop);
  }
}

export async function inspect(target: Target, options: InspectOptions): Promise<InspectionReport> {
  // Opening is not aborted, since an inspector that has been asked for must be closed again.
  const { session, detach } = await attach(target, options.port);
  try {
    options.signal.throwIfAborted();
    return await ask(session, target, options);
  } finally {
    await detach();
  }
}
