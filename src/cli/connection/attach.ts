/** Reaches the inspector of a process, and opens it if that is safe. It connects only to that process's own sockets. */
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../failure.js';
import { flagsOf, type Flags } from '../process/flags.js';
import type { Target } from '../process/target.js';
import type { Channel } from './channel.js';
import { awaitInspector, closeLater, closeWhenOpen, type Opening } from './opening.js';
import { RemoteSession } from './remote-session.js';
import { enter, leave } from './visit.js';

export interface Attachment {
  readonly channel: Channel;
  workers(): Promise<Channel[]>;
  /** Leaves every inspector as it was found. */
  detach(): Promise<void>;
}

const OPENING_MS = 4000;
/** Another command may open or close the inspector between two of our steps. Then we begin again. */
const MOST_TRIES = 4;

/** `name` stands for the process in messages, as in "process 4711". */
function checkSafeToSignal(target: Target, flags: Flags, name: string, isPortGiven: boolean): void {
  if (flags.disablesSigusr1 || target.system.handlesSigusr1(target.pid) === false)
    throw new Failure(
      'noSignal',
      `${name} does not open its inspector on SIGUSR1, as with --disable-sigusr1. Use waitwise run or WAITWISE_SNAPSHOT_ON instead.`,
    );
  const host = flags.hosts.find((one) => !/^(127(\.\d+){3}|localhost|\[::1\])$/.test(one));
  if (host !== undefined)
    throw new Failure(
      'unsafeAddress',
      `the inspector of ${name} would listen on ${JSON.stringify(host)}, and not only on loopback. Anyone who reaches it could run code there.`,
    );
  if (!flags.publishesByHttp)
    throw new Failure(
      'unsafeAddress',
      `${name} keeps the address of its inspector secret with --inspect-publish-uid, so this command could neither use nor close it.`,
    );
  if (flags.areHidden && !isPortGiven)
    throw new Failure(
      'unsafeAddress',
      `the flags of ${name} are hidden by its title or in a file. If they leave its inspector on loopback, and do not include --inspect-publish-uid, pass its port: --port ${flags.port}.`,
    );
}

function openingOf(target: Target, port: number): Opening {
  return { target, port, known: target.listeners.map(({ id }) => id) };
}

/** When the inspector of a cluster's primary opens, Node passes the signal on to all its workers. */
function clusterWorkersOf(target: Target): Target[] {
  return target
    .descendants(1)
    .filter(({ pid, system }) => system.variableOf(pid, 'NODE_UNIQUE_ID') !== undefined);
}

/**
 * Closes each cluster worker's inspector as it opens. Returns a function that ends the watch, and hands the
 * workers that are left to `closeLater`.
 */
function closeInWorkers(openings: Opening[]): () => Promise<void> {
  const over = new AbortController();
  setMaxListeners(0, over.signal);
  const closings = Promise.all(
    openings.map((opening) =>
      closeWhenOpen(opening, over.signal, 5 * opening.target.system.pollMs),
    ),
  );
  return async () => {
    over.abort();
    const areClosed = await closings;
    closeLater(openings.filter((_, n) => !areClosed[n]));
  };
}

/** Undefined if another command has closed the inspector first. */
async function visit(
  target: Target,
  session: RemoteSession,
  hasOpened: boolean,
  cleanUp?: () => Promise<void>,
): Promise<Attachment | undefined> {
  const { channel, listener } = session;
  const detach = async (): Promise<void> => {
    if (!(await leave(session))) {
      const known = target.listeners.flatMap(({ id }) => (id === listener.id ? [] : id));
      closeLater([{ target, port: listener.port, known, isOurs: hasOpened }]);
    }
    await cleanUp?.();
  };
  try {
    const ownPid = await enter(session, hasOpened);
    if (hasOpened && !listener.isLocal)
      throw new Failure(
        'unsafeAddress',
        `the inspector of process ${target.pid} listened beyond loopback, so it was closed again at once.`,
      );
    // A child inherits its parent's sockets, so a socket alone does not prove whose inspector it is.
    if (ownPid !== target.system.ownPidOf(target.pid))
      throw new Failure(
        'wrongProcess',
        `the inspector on port ${listener.port} is that of process ${ownPid}, and not of ${target.pid}.`,
      );
    return { channel, workers: () => session.workers(), detach };
  } catch (error) {
    const wasClosedByOther = channel.isClosed && target.isRunning;
    await detach();
    if (wasClosedByOther) return undefined;
    throw error;
  }
}

async function open(opening: Opening, isPortGiven: boolean): Promise<Attachment | undefined> {
  const { target } = opening;
  const workers = clusterWorkersOf(target).map((worker) => {
    const flags = flagsOf(worker);
    checkSafeToSignal(worker, flags, `its cluster worker ${worker.pid}`, isPortGiven);
    return openingOf(worker, flags.port);
  });
  if (!target.isRunning) throw new Failure('wrongProcess', `process ${target.pid} has ended.`);
  process.kill(target.pid, 'SIGUSR1');
  const session = await awaitInspector(opening, AbortSignal.timeout(OPENING_MS));
  for (const worker of workers.length > 0 ? clusterWorkersOf(target) : [])
    if (!workers.some((one) => one.target.pid === worker.pid))
      workers.push({ target: worker, port: flagsOf(worker).port, known: [] });
  if (session !== undefined) return visit(target, session, true, closeInWorkers(workers));
  closeLater([opening, ...workers]);
  if (
    target.listeners.some(
      ({ id, port, loopback }) => port === opening.port && !loopback && !opening.known.includes(id),
    )
  )
    throw new Failure(
      'unsafeAddress',
      `the inspector of process ${target.pid} has opened on an address that is not loopback, where this command cannot close it. It is still open: restart that process.`,
    );
  throw new Failure(
    'noAnswer',
    `process ${target.pid} has not opened an inspector. It may be inside a native call, listen for SIGUSR1 itself, or have one open already: then pass its --port. One that opens in the next ten minutes will be closed.`,
  );
}

export async function attach(target: Target, givenPort: number | undefined): Promise<Attachment> {
  const { pid, system } = target;
  const flags = flagsOf(target);
  const port = givenPort ?? flags.port;
  for (let tries = 1; tries <= MOST_TRIES; tries++) {
    const { listeners } = target;
    const listening = listeners.find((listener) => listener.port === port);
    const session = listening && (await RemoteSession.connect(pid, listening));
    let attachment = session && (await visit(target, session, false));
    if (session === undefined) {
      checkSafeToSignal(target, flags, `process ${pid}`, givenPort !== undefined);
      const isTaken = system
        .listeners()
        .some((other) => other.port === port && other.loopback !== undefined);
      const opening = { target, port, known: listeners.map(({ id }) => id) };
      attachment = isTaken ? undefined : await open(opening, givenPort !== undefined);
    }
    if (attachment !== undefined) return attachment;
    await sleep(50 * tries);
  }
  throw new Failure(
    'portTaken',
    `port ${port}, which the inspector of process ${pid} needs, is taken. Free it, or start that process with --inspect-port.`,
  );
}
