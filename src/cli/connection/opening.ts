/** Waits for the inspector that a signal opens, and sees to it that none stays open. */
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { noop } from '../../core/promises.js';
import { targetOf } from '../process/find.js';
import type { Listener, Target } from '../process/target.js';
import { RemoteSession } from './remote-session.js';
import { enter, leave } from './visit.js';

const LATE_OPENING_MS = 600_000;
/** The command that waits for a late inspector looks this many times less often. */
const LATE_SLOWDOWN = 20;

/** A process that has been signalled, or is about to be. */
export interface Opening {
  readonly target: Target;
  /** The port that we expect. The program may have set another. */
  readonly port: number;
  /**
   * The ids of the sockets to ignore: those that the process had before the signal, and those that proved to be no
   * inspector.
   */
  readonly known: string[];
  /** False if the inspector was open before we came. We then close it only if another of our commands had opened it. */
  readonly isOurs?: boolean;
}

/** Looks once more after `signal` has aborted. */
export async function awaitInspector(
  { target, port, known }: Opening,
  signal: AbortSignal,
  pollMs = target.system.pollMs,
): Promise<RemoteSession | undefined> {
  const isExpected = (listener: Listener): number => Number(listener.port === port);
  for (let isLast = false; !isLast && target.isRunning;) {
    await sleep(pollMs, undefined, { signal }).catch(() => (isLast = true));
    const fresh = target.listeners.filter(({ id }) => !known.includes(id));
    for (const listener of fresh.toSorted((a, b) => isExpected(b) - isExpected(a))) {
      const session = await RemoteSession.connect(target.pid, listener);
      if (session !== undefined) return session;
      // An inspector that was too slow to answer is tried again.
      if (listener.port !== port) known.push(listener.id);
    }
  }
  return undefined;
}

/** Returns whether there is nothing left to close. */
export async function closeWhenOpen(
  opening: Opening,
  signal: AbortSignal,
  pollMs?: number,
): Promise<boolean> {
  do {
    const session = await awaitInspector(opening, signal, pollMs);
    if (session === undefined) break;
    await enter(session, opening.isOurs ?? true).catch(noop);
    if (await leave(session)) return true;
  } while (!signal.aborted);
  return !opening.target.isRunning;
}

/**
 * Starts a background process that closes these inspectors when they open. A process in a native call handles our
 * signal only once that call returns.
 */
export function closeLater(openings: Opening[]): void {
  if (openings.length === 0) return;
  const list = JSON.stringify(
    openings.map(({ target, port, known, isOurs = true }) => [target.pid, port, known, isOurs]),
  );
  const args = [...process.execArgv, process.argv[1]!, 'close-when-it-opens', list];
  spawn(process.execPath, args, { detached: true, stdio: 'ignore' }).unref();
}

/** What the command from `closeLater` runs. */
export async function closeLateInspectors(list: string): Promise<void> {
  const signal = AbortSignal.timeout(LATE_OPENING_MS);
  await Promise.all(
    (JSON.parse(list) as [number, number, string[], boolean][]).map(
      ([pid, port, known, isOurs]) => {
        const target = targetOf(pid);
        return closeWhenOpen(
          { target, port, known, isOurs },
          signal,
          LATE_SLOWDOWN * target.system.pollMs,
        );
      },
    ),
  );
}
