/**
 * Estimates from chains how many calls are suspended on each stack.
 *
 * A call has one promise of its own, whose chain is its callers, and at least one that it awaits, whose chain
 * starts with the call. So there are no more calls than promises of either kind. There may be fewer, as each
 * `then` on the way adds a promise. A call that awaits another of the user's functions is only that one's caller.
 */
import { isModuleBody, lineKeyOf, type Stack, type StackFrame } from '../../stacks/frames.js';
import type { Chain } from '../reading/types.js';

/** Calls that are suspended on the same lines. */
export interface Calls {
  /** Innermost first. Inside the innermost of the user's frames come those of one thing that it awaits. */
  readonly frames: Stack;
  readonly count: number;
  readonly isExact: boolean;
  readonly ms?: number | undefined;
}

/**
 * A caller with up to this many promises for each inner call is taken for a caller only. The extra promises are
 * the `then`s between the two.
 */
const MOST_PROMISES_BETWEEN = 4;

/** A frame, with all that it awaits as its children. */
class Node {
  readonly children = new Map<string, Node>();
  promises = 0;
  awaits = 0;
  ms: number | undefined = undefined;

  constructor(
    /** This frame and its callers. */
    readonly frames: Stack,
    readonly parent?: Node,
  ) {}

  get isUsers(): boolean {
    return this.frames[0]?.author === 'user';
  }

  get calls(): number {
    if (isModuleBody(this.frames[0]!)) return 1;
    // A frame that was read from a running stack has no promise of its own.
    if (this.promises === 0) return Math.max(1, this.innerCalls);
    return Math.min(this.awaits || this.promises, this.parent?.promises || Infinity);
  }

  /** How many calls of the user's functions this frame awaits, directly or through library code. */
  get innerCalls(): number {
    const children = [...this.children.values()];
    return children.reduce((sum, one) => sum + (one.isUsers ? one.calls : one.innerCalls), 0);
  }

  /** This stack, extended inwards for as long as the frames are not the user's. */
  get inward(): Stack {
    return [...this.children.values()].find((child) => !child.isUsers)?.inward ?? this.frames;
  }

  childFor(frame: StackFrame): Node {
    const key = lineKeyOf(frame);
    if (!this.children.has(key)) this.children.set(key, new Node([frame, ...this.frames], this));
    return this.children.get(key)!;
  }
}

function callsAt(node: Node): Calls[] {
  const { frames, ms, children } = node;
  if (!node.isUsers) {
    const isWhollyOthers = children.size === 0 && !frames.some(({ author }) => author === 'user');
    return isWhollyOthers ? [{ frames, count: node.calls, isExact: false, ms }] : [];
  }
  const { calls, innerCalls } = node;
  const isOnlyCaller = calls % innerCalls === 0 && calls / innerCalls <= MOST_PROMISES_BETWEEN;
  if (calls <= innerCalls || isOnlyCaller) return [];
  return [{ frames: node.inward, count: calls - innerCalls, isExact: false, ms }];
}

function allCalls(node: Node): Calls[] {
  return [...node.children.values()].flatMap((child) => [...callsAt(child), ...allCalls(child)]);
}

export function estimateCalls(chains: readonly Chain[]): Calls[] {
  const root = new Node([]);
  for (const { frames, promises, awaits = 0, ms } of chains) {
    const node = frames.reduceRight((outer, frame) => outer.childFor(frame), root);
    node.promises += promises;
    node.awaits += awaits;
    if (ms !== undefined) node.ms = Math.max(node.ms ?? 0, ms);
  }
  return allCalls(root);
}
