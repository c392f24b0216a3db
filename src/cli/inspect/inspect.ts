/** Asks each thread of a process for its report. */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/errors.js';
import { noop } from '../../core/promises.js';
import { SourceMaps } from '../../debug/hangs/telling/source-maps.js';
import { withSourceMaps } from '../../debug/hangs/telling/summary.js';
import { RemoteAgent } from '../agent/remote-agent.js';
import type { AgentReport } from '../agent/types.js';
import { attach, type Attachment } from '../connection/attach.js';
import { LEAVING_MS } from '../connection/visit.js';
import { checkMemory, readDeeply } from '../deep/deep.js';
import { Failure } from '../failure.js';
import { nodeChildrenOf } from '../process/find.js';
import type { Target } from '../process/target.js';
import { toThreadReport, type ProcessReport, type ThreadReport } from './report.js';

export interface InspectOptions {
  readonly port: number | undefined;
  /** For how long to turn debugging on. */
  readonly watchMs: number;
  readonly wantsTrace: boolean;
  readonly isDeep: boolean;
  readonly signal: AbortSignal;
}

/** What does not move for this long counts as stuck, or as blocked. */
const LOOK_MS = 200;
const READING_MS = 30_000;
/** A worker that is inside a native call is left out after this long. */
const WORKER_MS = 3000;

async function look(
  agent: RemoteAgent,
  { watchMs, wantsTrace, signal }: InspectOptions,
): Promise<AgentReport> {
  try {
    let isDone = await agent.call('begin', [watchMs, wantsTrace], signal);
    const watchedAt = Date.now() + watchMs;
    for (const until = Date.now() + READING_MS; !isDone && Date.now() < until;)
      isDone = await agent.call('read', [], signal);
    if (watchMs > 0)
      await Promise.race([
        sleep(Math.max(0, watchedAt - Date.now()), undefined, { signal, ref: false }),
        agent.channel.closed,
      ]);
    await agent.call('ping', [], signal);
    await sleep(LOOK_MS, undefined, { signal });
    return await agent.call('report', [], signal);
  } finally {
    await agent.call('end', [], undefined, LEAVING_MS).catch(noop);
  }
}

async function ask(
  attachment: Attachment,
  target: Target,
  options: InspectOptions,
): Promise<ProcessReport> {
  const { signal, isDeep, watchMs } = options;
  const gaps: string[] = [];
  const orGap = <T>(work: Promise<T>): Promise<T[]> =>
    work.then(
      (result) => [result],
      (error: unknown) => (gaps.push(`Left out: ${messageOf(error)}`), []),
    );
  const main = await RemoteAgent.start(attachment.channel, { signal });
  const starts = (await attachment.workers()).map((channel) =>
    RemoteAgent.start(channel, { signal, timeoutMs: WORKER_MS }),
  );
  const workers = (await Promise.all(starts.map(orGap))).flat();
  for (const agent of isDeep ? [main, ...workers] : []) await checkMemory(agent, target, signal);

  // Every thread must have turned its debugging off before the connection ends.
  const mainLook = look(main, options);
  const workerLooks = workers.map((agent) => orGap(look(agent, { ...options, wantsTrace: false })));
  await Promise.allSettled([mainLook, ...workerLooks]);

  const maps = new SourceMaps();
  const finish = async (agent: RemoteAgent, report: AgentReport): Promise<ThreadReport> => {
    const reading = withSourceMaps(report.reading, maps);
    return toThreadReport(
      report,
      reading,
      maps,
      isDeep ? await readDeeply(agent, reading.chains, maps, signal) : undefined,
    );
  };
  const own = await finish(main, await mainLook);
  const others: ThreadReport[] = [];
  for (const [n, agent] of workers.entries())
    for (const report of await workerLooks[n]!)
      others.push(...(await orGap(finish(agent, report))));
  signal.throwIfAborted();
  if (watchMs > 0 && ![own, ...others].some(({ hasWaitwise }) => hasWaitwise))
    gaps.push('It has not loaded waitwise, so there was no debugging to turn on.');
  return {
    pid: target.pid,
    ...own,
    gaps: [...own.gaps, ...gaps],
    workers: others,
    children: nodeChildrenOf(target),
  };
}

export async function inspect(target: Target, options: InspectOptions): Promise<ProcessReport> {
  target.confirm();
  // Opening is not aborted, since an inspector that has been asked for must be closed again.
  const attachment = await attach(target, options.port);
  try {
    return await ask(attachment, target, options);
  } catch (error) {
    if (!attachment.channel.isClosed || options.signal.aborted) throw error;
    // A process that is ending closes its inspector first.
    await sleep(LOOK_MS);
    if (!target.isRunning) throw error;
    throw new Failure('noAnswer', `process ${target.pid} has closed its inspector, or has ended.`);
  } finally {
    await attachment.detach();
  }
}
