/** Reads the letters of the followed threads, and prints what is worth telling. */
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { orElse } from '../../core/functions/or-else.js';
import { plain } from '../../core/text.js';
import { duration } from '../../debug/format.js';
import { summarize, withSourceMaps } from '../../debug/hangs/telling/summary.js';
import { keptAliveText, stacksText, type TextOptions } from '../../debug/hangs/telling/text.js';
import type { AsyncStack } from '../../debug/hangs/types.js';
import { writeLine } from '../../debug/output/default-logger.js';
import { isModuleBody } from '../../debug/stacks/frames.js';
import { isAlive } from '../process/target.js';
import { isIdleLoop } from './idle-loops.js';
import { QUESTION, type Letter } from './mailbox.js';

/** A thread that has not seen the question by then counts as blocked. */
const SEEING_MS = 1000;
const ANSWERING_MS = 20_000;

function nameOf({ pid, threadId, script }: Letter): string {
  const thread = threadId === 0 ? '' : `worker thread ${threadId} of `;
  return `${thread}process ${pid}${script ? ` (${plain(basename(script))})` : ''}`;
}

function print(lines: string[]): void {
  try {
    if (lines.length > 0) writeLine(`${lines.join('\n')}\n`);
  } catch {
    // The command goes on even if nobody reads stderr any more.
  }
}

export class Reporter {
  readonly folder: string = mkdtempSync(join(tmpdir(), 'waitwise-run-'));
  readonly #afterMs: number | undefined;
  readonly #text: TextOptions;
  /** The silent stacks that have been printed, with their threads. */
  readonly #told = new Set<string>();
  readonly #answers: Letter[] = [];
  /**
   * By PID, the reports on functions that its worker threads have left suspended. They are printed only if the
   * process is reported too.
   */
  readonly #leftByWorkers = new Map<number, string[]>();

  constructor(afterMs: number | undefined, text: TextOptions) {
    this.#afterMs = afterMs;
    this.#text = { ...text, othersHint: '--all lists them' };
  }

  readLetters(): void {
    // A worker's letter comes before that of its process.
    for (const name of this.#files('.letter').toReversed()) {
      const path = join(this.folder, name);
      const letter = orElse(() => JSON.parse(readFileSync(path, 'utf8')) as Letter, undefined);
      rmSync(path, { force: true });
      if (letter === undefined) continue;
      if (letter.reason === 'question') this.#answers.push(letter);
      else
        this.#print(
          letter.pid,
          letter.reason === 'exit' ? this.#onExit(letter) : this.#onSilence(letter),
        );
    }
  }

  /** Asks every thread where it waits, and prints the answers. `signal` cuts the wait short. */
  async askAll(signal: AbortSignal): Promise<void> {
    const pidsWith = (ending: string): number[] =>
      this.#files(ending)
        .map((name) => parseInt(name))
        .filter(isAlive);
    const askedAt = Date.now();
    const isAwaited = (ending: string, ms: number): boolean =>
      Date.now() < askedAt + ms && pidsWith(ending).length > 0;
    writeFileSync(join(this.folder, QUESTION), '');
    while (
      !signal.aborted &&
      (isAwaited('.runs', SEEING_MS) || isAwaited('.answers', ANSWERING_MS))
    )
      await sleep(10);
    const blocked = signal.aborted ? [] : pidsWith('-0.runs');
    this.readLetters();
    const reports = this.#answers
      .toSorted((a, b) => a.pid - b.pid || a.threadId - b.threadId)
      .map((letter) => {
        const reading = withSourceMaps(letter.reading);
        const report = summarize(reading);
        const hasUsersLine = [
          ...reading.chains.flatMap(({ frames }) => frames),
          ...reading.resources.flatMap(({ openedAt }) => openedAt),
        ].some(({ author }) => author === 'user');
        const lines = [
          ...stacksText(report, `in ${nameOf(letter)}`, this.#text),
          ...keptAliveText(report.keptAliveBy, this.#text),
        ];
        return { pid: letter.pid, hasUsersLine, lines };
      });
    // A wrapper such as npm has nothing to tell, unless no process has more.
    const showsAll =
      this.#text.showsOthers || (blocked.length === 0 && !reports.some((one) => one.hasUsersLine));
    for (const { pid, hasUsersLine, lines } of reports)
      if (hasUsersLine || showsAll) this.#print(pid, lines);
    print(
      blocked.map(
        (pid) =>
          `waitwise: process ${pid} does not answer, so its event loop is blocked. Next time, waitwise inspect can name the line.`,
      ),
    );
  }

  close(): void {
    this.readLetters();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  #print(pid: number, lines: string[]): void {
    if (lines.length === 0) return;
    print([...(this.#leftByWorkers.get(pid) ?? []), ...lines]);
    this.#leftByWorkers.delete(pid);
  }

  #files(ending: string): string[] {
    // The command may have emptied the folder of temporary files.
    return orElse(() => readdirSync(this.folder), [])
      .filter((name) => name.endsWith(ending))
      .toSorted();
  }

  #onExit(letter: Letter): string[] {
    const reading = withSourceMaps(letter.reading);
    // A module that has not finished is never healthy, whatever it waits for.
    const isUnfinished = reading.chains.some(({ frames }) => frames.some(isModuleBody));
    const report = summarize(reading, { skipsExcused: !isUnfinished });
    const stacks = report.stacks.filter((stack) => isUnfinished || !isIdleLoop(stack));
    if (stacks.length === 0 && !isUnfinished) return [];
    const showsOthers = this.#text.showsOthers || stacks.length === 0;
    const subject = `left when ${nameOf(letter)} ran out of work`;
    const lines = stacksText({ ...report, stacks }, subject, { ...this.#text, showsOthers });
    if (letter.threadId === 0 || isUnfinished) return lines;
    this.#leftByWorkers.set(letter.pid, lines);
    return [];
  }

  #onSilence(letter: Letter): string[] {
    const report = summarize(withSourceMaps(letter.reading), {
      skipsExcused: true,
      leastMs: this.#afterMs,
    });
    const keyOf = ({ frames }: AsyncStack): string =>
      JSON.stringify([letter.pid, letter.threadId, frames]);
    const stacks = report.stacks.filter(
      (stack) => !this.#told.has(keyOf(stack)) && !isIdleLoop(stack),
    );
    for (const stack of stacks) this.#told.add(keyOf(stack));
    if (stacks.length === 0) return [];
    const subject = `not resumed for ${duration(this.#afterMs!)} in ${nameOf(letter)}`;
    return [
      ...stacksText({ ...report, stacks }, subject, this.#text),
      ...keptAliveText(report.keptAliveBy, this.#text),
    ];
  }
}
