/** Reaches the inspector of a process, and opens it if that is safe. It connects only to that process's own sockets. */
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from './failure.js';
import { RemoteSession } from './remote-session.js';
import { allListeners, type Listener, type Target } from './target.js';

export interface Attachment {
  readonly session: RemoteSession;
  /** Leaves the inspector as it was found. */
  detach(): Promise<void>;
}

const OPENING_MS = 4000;
const LATE_OPENING_MS = 600_000;
const ADDRESS_FLAG = /^--(?:inspect(?:[-_](?:port|brk|wait))?|debug[-_]port)(?:=(.*))?$/;

/** The hosts that its flags name, and the port that the last of them does. */
function addressOf({ words }: Target): { hosts: string[]; port: number } {
  const values = words.flatMap((word, n) => {
    const found = ADDRESS_FLAG.exec(word);
    return found === null
      ? []
      : (found[1] ?? (word.endsWith('port') ? words[n + 1] : undefined) ?? []);
  });
  const parts = values.map((value) => /^(?:(\d+)|(.*):(\d+)|(.*))$/s.exec(value)!);
  return {
    hosts: parts.flatMap((found) => found[2] ?? found[4] ?? []),
    port: Number(parts.map((found) => found[1] ?? found[3]).findLast(Boolean) ?? 9229),
  };
}

function checkSafeToSignal(target: Target, port: number, isPortGiven: boolean): void {
  const { pid } = target;
  if (!target.handlesSigusr1 || target.words.some((word) => /^--disable[-_]sigusr1$/.test(word)))
    throw new Failure(
      'noSignal',
      `process ${pid} does not open its inspector on SIGUSR1, as with --disable-sigusr1. Use WAITWISE_SNAPSHOT_ON instead.`,
    );
  const host = addressOf(target).hosts.find(
    (name) => !/^(127(\.\d+){3}|localhost|\[::1\])$/.test(name),
  );
  if (host !== undefined)
    throw new Failure(
      'unsafeAddress',
      `the inspector of process ${pid} would listen on ${JSON.stringify(host)}, and not only on loopback. Anyone who reaches it could run code there.`,
    );
  if (target.hasHiddenFlags && !isPortGiven)
    throw new Failure(
      'unsafeAddress',
      `the flags of process ${pid} are hidden by its title or in a file. If they leave its inspector on loopback, pass its port: --port ${port}.`,
    );
  if (allListeners().some((other) => other.port === port && other.loopback !== undefined))
    throw new Failure(
      'portTaken',
      `port ${port}, which the inspector of process ${pid} needs, is taken. Free it, or start that process with --inspect-port.`,
    );
}

/** The inspector that the signal opens. Its port is only expected, as the program may have set another. */
async function awaitInspector(
  target: Target,
  known: string[],
  port: number,
  ms: number,
): Promise<RemoteSession | undefined> {
  const tried = new Set(known);
  const isExpected = (listener: Listener): number => Number(listener.port === port);
  for (
    const until = Date.now() + ms;
    Date.now() < until && target.isRunning;
    await sleep(ms === OPENING_MS ? 10 : 200)
  ) {
    const fresh = target.listeners.filter(({ inode }) => !tried.has(inode));
    for (const listener of fresh.toSorted((a, b) => isExpected(b) - isExpected(a))) {
      tried.add(listener.inode);
      const session = await RemoteSession.connect(target, listener);
      if (session !== undefined) return session;
    }
  }
  return undefined;
}

/** A process in a native call hears the signal only when that returns. This runs on by itself until then. */
export async function closeWhenItOpens(
  target: Target,
  port: number,
  known: string[],
): Promise<void> {
  await (await awaitInspector(target, known, port, LATE_OPENING_MS))?.closeInspector();
}

export async function attach(target: Target, givenPort: number | undefined): Promise<Attachment> {
  const { pid, listeners } = target;
  const port = givenPort ?? addressOf(target).port;
  const listening = listeners.find((listener) => listener.port === port);
  const open = listening && (await RemoteSession.connect(target, listening));
  if (open !== undefined) return { session: open, detach: async () => open.leave() };

  checkSafeToSignal(target, port, givenPort !== undefined);
  const known = listeners.map(({ inode }) => inode);
  if (!target.isRunning) throw new Failure('wrongProcess', `process ${pid} has ended.`);
  process.kill(pid, 'SIGUSR1');
  const session = await awaitInspector(target, known, port, OPENING_MS);
  if (session === undefined) {
    const args = [process.argv[1]!, 'close-when-it-opens', ...[pid, port, ...known].map(String)];
    spawn(process.execPath, args, { detached: true, stdio: 'ignore' }).unref();
    throw new Failure(
      'noAnswer',
      `process ${pid} has not opened an inspector. It may be inside a native call, listen for SIGUSR1 itself, or have one open already: then pass its --port. One that opens in the next ten minutes will be closed.`,
    );
  }
  if (session.listener.isLocal) return { session, detach: () => session.closeInspector() };
  await session.closeInspector();
  throw new Failure(
    'unsafeAddress',
    `the inspector of process ${pid} listened beyond loopback, so it was closed again at once.`,
  );
}
