/**
 * Runs first in each thread of each Node process under `waitwise run`. It listens for no signal, since a process with
 * a listener cannot be ended by that signal while its event loop is blocked.
 */
import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isMainThread, threadId } from 'node:worker_threads';
import {
  currentAwaitTracker,
  trackAwaits,
  type PendingAwait,
} from '../../debug/hangs/reading/await-tracker.js';
import { readThreadNow } from '../../debug/hangs/reading/read-now.js';
import { isModuleBody, lineKeyOf } from '../../debug/stacks/frames.js';
import { stackReader } from '../../debug/stacks/probe.js';
import { startPulse } from '../../debug/time/pulse.js';
import { realNow } from '../../core/clock.js';
import { ORDERS_VARIABLE, POLL_MS, QUESTION, type Letter, type Orders } from './mailbox.js';

/** Looking for silent functions takes at most one part in this many of the thread's time. */
const THRIFT = 20;

function isSuspect({ frames, isExcused }: PendingAwait): boolean {
  return (
    frames.some(isModuleBody) || (!isExcused && frames.some(({ author }) => author === 'user'))
  );
}

/**
 * Whether the process exits because its event loop is empty. `process.exit()` and an uncaught error leave frames
 * of Node's on the stack.
 */
function isOutOfWork(): boolean {
  return !stackReader
    .framesHere()
    .some(({ site }) =>
      /^node:internal\/(process\/(per_thread|execution)|main\/worker_thread)/.test(site),
    );
}

/** Nothing here may make the program fail, even if the folder has gone. */
function guarded(act: () => void): () => void {
  return () => {
    try {
      act();
    } catch {}
  };
}

class Follower {
  readonly #orders: Orders;
  readonly #path: string;
  readonly #stops: (() => void)[] = [];
  /** The chains that an earlier letter has reported as silent. */
  readonly #told = new Set<string>();
  #letters = 0;
  #hasAnswered = false;
  #polledAt = 0;
  #lookedAsOf = 0;
  #nextLookAt = 0;

  constructor(orders: Orders) {
    this.#orders = orders;
    this.#path = join(orders.folder, `${process.pid}-${threadId}`);
  }

  start(): void {
    writeFileSync(`${this.#path}.runs`, '');
    const onExit = guarded(() => this.#onExit());
    // First of all listeners, since another may clean up what the report is about.
    process.prependListener('exit', onExit);
    this.#stops.push(
      () => process.off('exit', onExit),
      startPulse(
        POLL_MS,
        guarded(() => this.#poll()),
      ),
      trackAwaits(),
    );
  }

  #poll(): void {
    const { folder, afterMs } = this.#orders;
    // A daemon may outlive the command.
    if (!existsSync(folder)) return this.#stops.forEach((stop) => stop());
    if (!this.#hasAnswered && existsSync(join(folder, QUESTION))) {
      this.#hasAnswered = true;
      renameSync(`${this.#path}.runs`, `${this.#path}.answers`);
      this.#send('question');
      rmSync(`${this.#path}.answers`);
    }
    if (afterMs !== undefined) this.#lookForSilence(afterMs);
  }

  /**
   * Ages are those at the last poll. The event loop has turned since, so a function that was only held up by a
   * blocked loop has resumed by now, and is not reported.
   */
  #lookForSilence(afterMs: number): void {
    const [tracker, asOf, time] = [currentAwaitTracker()!, this.#polledAt, realNow()];
    this.#polledAt = time;
    if (time < this.#nextLookAt) return;
    if (tracker.hasBegunBetween(this.#lookedAsOf - afterMs, asOf - afterMs)) {
      const { size } = this.#told;
      for (const pending of tracker.read(asOf))
        if (pending.ms >= afterMs && isSuspect(pending))
          this.#told.add(pending.frames.map(lineKeyOf).join());
      if (this.#told.size > size) this.#send('silence', asOf);
    }
    this.#lookedAsOf = asOf;
    this.#nextLookAt = time + THRIFT * (realNow() - time);
  }

  #onExit(): void {
    rmSync(`${this.#path}.runs`, { force: true });
    if (isOutOfWork() && currentAwaitTracker()!.read().some(isSuspect)) this.#send('exit');
  }

  #send(reason: Letter['reason'], asOf?: number): void {
    const script = isMainThread ? process.argv[1] : undefined;
    const letter: Letter = {
      reason,
      pid: process.pid,
      threadId,
      script,
      reading: readThreadNow(asOf),
    };
    const path = `${this.#path}-${++this.#letters}`;
    writeFileSync(path, JSON.stringify(letter));
    renameSync(path, `${path}.letter`);
  }
}

guarded(() => new Follower(JSON.parse(process.env[ORDERS_VARIABLE]!) as Orders).start())();
