/** What the system tells of another process. Nothing here touches that process. */
import { closeSync, openSync, readSync } from 'node:fs';
import { orElse } from '../../core/functions/or-else.js';
import { Failure } from '../failure.js';

export interface Listener {
  /** Tells this socket from a later one on the same port. */
  readonly id: string;
  readonly port: number;
  /** The loopback address at which it can be reached, if any. */
  readonly loopback: string | undefined;
  /** Whether it can be reached only there. */
  readonly isLocal: boolean;
}

export interface CommandLine {
  /** The program and its arguments. */
  readonly words: string[];
  /** False if a word with a space in it may have been cut in two. */
  readonly areWordsWhole: boolean;
  /** Setting `process.title` overwrites the command line. */
  readonly isRetitled: boolean;
}

/** One way to ask the system. A process that has ended, or is another user's, gives empty answers. */
export interface System {
  /** How long to wait between two looks at the sockets of a process. */
  readonly pollMs: number;
  /**
   * The start time of a process, or undefined if there is no such process. A PID can be reused, but not with the
   * same start time.
   */
  startOf(pid: number): string | undefined;
  /** Its program first, and then the libraries that may hold Node. */
  programFilesOf(pid: number): { path: string; name: string }[];
  /** Throws if the process is out of this one's reach. */
  checkReach(pid: number): void;
  isStopped(pid: number): boolean;
  /** Its PID as it knows it, which differs inside another PID namespace. */
  ownPidOf(pid: number): number;
  /** Undefined where the system does not tell. */
  handlesSigusr1(pid: number): boolean | undefined;
  commandLineOf(pid: number): CommandLine;
  /** As it was when the process started. */
  variableOf(pid: number, name: string): string | undefined;
  /** A path by which this process reaches a file that the other one names. */
  pathFor(pid: number, file: string): string;
  /** How many more bytes it may map. */
  addressSpaceLeft(pid: number): number;
  /** Its listening TCP sockets, or without `pid` all that can be seen. */
  listeners(pid?: number): Listener[];
  /** Each process, with its parent. */
  parents(): [pid: number, parent: number][];
}

/** The symbol of `node::Start`, which every build of Node has, whatever its file is called. */
const NODE_SYMBOL = '_ZN4node5StartEiPPc';

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

function contains(path: string, text: string): boolean {
  const [file, chunk] = [openSync(path, 'r'), Buffer.alloc(1 << 22)];
  try {
    for (let at = 0, size = chunk.length; size === chunk.length; at += size - text.length) {
      size = readSync(file, chunk, 0, chunk.length, at);
      if (chunk.subarray(0, size).includes(text)) return true;
    }
    return false;
  } finally {
    closeSync(file);
  }
}

export class Target {
  readonly pid: number;
  readonly system: System;
  readonly #startedAt: string | undefined;

  constructor(pid: number, system: System) {
    this.pid = pid;
    this.system = system;
    this.#startedAt = pid === process.pid ? undefined : system.startOf(pid);
  }

  /** Whether the PID still means the same process. */
  get isRunning(): boolean {
    return this.#startedAt !== undefined && this.system.startOf(this.pid) === this.#startedAt;
  }

  get isNode(): boolean {
    const files = this.system.programFilesOf(this.pid);
    return files.some(({ path }) => orElse(() => contains(path, NODE_SYMBOL), false));
  }

  get listeners(): Listener[] {
    return this.system.listeners(this.pid);
  }

  /** Throws unless it is a running Node process that this one may look at. */
  confirm(): void {
    const { pid, system } = this;
    if (!this.isRunning) throw new Failure('wrongProcess', `there is no process ${pid}.`);
    const [program] = system.programFilesOf(pid);
    if (program === undefined)
      throw new Failure('wrongProcess', `process ${pid} belongs to another user, or has ended.`);
    if (!this.isNode)
      throw new Failure(
        'wrongProcess',
        `process ${pid} is not Node: it runs ${JSON.stringify(program.name)}.`,
      );
    system.checkReach(pid);
    if (system.isStopped(pid))
      throw new Failure('noAnswer', `process ${pid} is stopped. Continue it first.`);
  }

  /** The processes below it, nearest first, down to `depth` generations. */
  descendants(depth = Infinity): Target[] {
    const parents = this.system.parents();
    const found: number[] = [];
    for (let [level, n] = [[this.pid], 0]; level.length > 0 && n < depth; n++) {
      const above = level;
      level = parents.flatMap(([pid, parent]) =>
        pid !== parent && above.includes(parent) ? pid : [],
      );
      found.push(...level);
    }
    return found.map((pid) => new Target(pid, this.system)).filter(({ isRunning }) => isRunning);
  }
}
