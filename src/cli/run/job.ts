/**
 * The command that `waitwise run` starts, with the processes below it.
 *
 * It gets a process group of its own. Otherwise Ctrl-C would end its processes before they could be asked where
 * they wait. So this process passes on what a terminal would have sent to them. Windows has no such groups.
 */
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import crossSpawn from 'cross-spawn';
import { orElse } from '../../core/functions/or-else.js';
import { noop } from '../../core/promises.js';
import { quote } from '../../core/text.js';
import { Failure } from '../failure.js';

const HAS_GROUPS = process.platform !== 'win32';
const FOR_THE_GROUP: NodeJS.Signals[] = ['SIGHUP', 'SIGQUIT', 'SIGWINCH', 'SIGCONT'];

/** An exit code, or the signal that has ended it. */
export type Ending = number | NodeJS.Signals;

/** If this process is killed, its pipe closes without a line, and the guard kills the group. */
function startGuard(group: number): () => Promise<unknown> {
  const guard = spawn('/bin/sh', ['-c', `read line || kill -s KILL -- -${group}`], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const ended = once(guard, 'exit').catch(noop);
  return () => (guard.stdin.on('error', noop).end('\n'), ended);
}

export class Job {
  readonly ended: Promise<Ending>;
  readonly #child: ChildProcess;
  #wasTerminated = false;

  constructor([program, ...args]: [string, ...string[]], env: NodeJS.ProcessEnv) {
    this.#child = crossSpawn(program, args, { env, stdio: 'inherit', detached: HAS_GROUPS });
    this.ended = this.#follow(program);
    if (!HAS_GROUPS) return;
    for (const signal of FOR_THE_GROUP) process.on(signal, () => this.#signalGroup(signal));
    process.on('SIGUSR2', () => this.#child.kill('SIGUSR2'));
    process.on('SIGTSTP', () => {
      // A group without a terminal ignores SIGTSTP.
      this.#signalGroup('SIGSTOP');
      process.kill(process.pid, 'SIGSTOP');
    });
  }

  /** SIGTERM goes to the command first, which may want to end its own children in order. */
  pass(signal: 'SIGINT' | 'SIGTERM'): void {
    this.#wasTerminated ||= signal === 'SIGTERM';
    if (signal === 'SIGTERM') this.#child.kill(signal);
    else this.#signalGroup(signal);
  }

  async #follow(program: string): Promise<Ending> {
    const { pid } = this.#child;
    const dismissGuard = HAS_GROUPS && pid !== undefined ? startGuard(pid) : undefined;
    try {
      const [code, signal] = (await once(this.#child, 'exit')) as [number | null, NodeJS.Signals];
      if (this.#wasTerminated) this.#signalGroup('SIGTERM');
      return code ?? signal;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'ENOENT')
        throw new Failure('noCommand', `there is no program ${quote(program)}.`);
      throw new Failure('cannotStart', `${quote(program)} cannot be started: ${code}.`);
    } finally {
      await dismissGuard?.();
    }
  }

  #signalGroup(signal: NodeJS.Signals): void {
    if (HAS_GROUPS) orElse(() => process.kill(-this.#child.pid!, signal), false);
  }
}
