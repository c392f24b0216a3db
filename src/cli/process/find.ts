/** Finds a process by its PID, and the Node processes below it. */
import { plain } from '../../core/text.js';
import { Failure } from '../failure.js';
import { flagsOf } from './flags.js';
import { proc } from './proc.js';
import { ps } from './ps.js';
import { Target } from './target.js';

const MOST_CHILDREN = 50;

export interface NodeChild {
  pid: number;
  /** Its script or title, without arguments. */
  script?: string | undefined;
}

export function targetOf(pid: number): Target {
  if (process.platform === 'win32')
    throw new Failure(
      'wrongProcess',
      'inspect does not work on Windows, which has no SIGUSR1. Start the program with waitwise run.',
    );
  return new Target(pid, process.platform === 'linux' ? proc : ps);
}

export function nodeChildrenOf(target: Target): NodeChild[] {
  const children = target.isRunning ? target.descendants().slice(0, MOST_CHILDREN) : [];
  return children
    .filter(({ isNode }) => isNode)
    .map((child) => ({ pid: child.pid, script: flagsOf(child).script }));
}

export function spellChildren(children: NodeChild[]): string {
  const spelt = children.map(({ pid, script }) => (script ? `${pid} (${plain(script)})` : pid));
  return `Node processes below it: ${spelt.join(', ')}`;
}
