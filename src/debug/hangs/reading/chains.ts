/** Counts the pending promises that have the same frames. */
import type { Stack, StackFrame } from '../../stacks/frames.js';
import type { Chain } from './types.js';

/** Stands for `Promise.all` and its kin, whatever the number of the branch. */
const COMBINATOR: StackFrame = {
  author: 'engine',
  site: 'combinator',
  name: undefined,
  functionId: 'combinator',
  line: 0,
};

interface Node {
  next: Map<string, Node> | undefined;
  index: number;
}

function general(frame: StackFrame): StackFrame {
  return frame.author === 'engine' ? COMBINATOR : frame;
}

export class Chains {
  readonly all: Chain[] = [];
  readonly #root: Node = { next: undefined, index: -1 };

  /** Returns the index of its chain, or -1 if nothing awaits the promise. */
  add(frames: Stack, tracked?: { ms: number; isExcused: boolean; isAwait: boolean }): number {
    const isExcused = tracked?.isExcused ?? false;
    if (frames.length === 0) return -1;
    let node = this.#root;
    for (const frame of frames) node = this.#childOf(node, general(frame).site);
    if (isExcused) node = this.#childOf(node, '');
    if (node.index < 0)
      node.index = this.all.push({ frames: frames.map(general), promises: 0, isExcused }) - 1;
    const chain = this.all[node.index]!;
    chain.promises++;
    if (tracked === undefined) return node.index;
    chain.ms = Math.max(chain.ms ?? 0, tracked.ms);
    chain.awaits = (chain.awaits ?? 0) + Number(tracked.isAwait);
    return node.index;
  }

  #childOf(node: Node, key: string): Node {
    let child = (node.next ??= new Map()).get(key) as Node | undefined;
    if (child === undefined) node.next.set(key, (child = { next: undefined, index: -1 }));
    return child;
  }
}
