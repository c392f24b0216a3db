/** Picks, from all that a holder has pending, the lines where it really is and what they wait for. */
import { stackReader } from '../stacks/probe.js';
import { toStack, type Stack, type StackFrame } from '../stacks/frames.js';
import { readFrames, type Await } from './awaits.js';
import { nodeWaitOf } from './following/origins.js';
import type { IoWait, SpanRecord } from './records.js';

const IO_ORDER: IoWait['kind'][] = ['request', 'child', 'socket', 'timer'];
/**
 * A holder may have thousands of branches, so only its oldest and newest promises are probed. The newest are
 * needed too: a function that has resumed awaits later than its callers.
 */
const FROM_EACH_END = 50;

/** One pending promise of a span, and the functions that await it. */
interface Chain {
  readonly wait: Await;
  /** Innermost first. */
  readonly frames: Stack;
  /** Those of `frames` that run inside the span. The rest are its callers. */
  readonly inside: Stack;
}

/** Where a holder may be. */
interface Place {
  /** What a report shows. */
  readonly stack: Stack;
  /** The chain that leads there. */
  readonly frames: Stack;
  /** The holder's own function awaits there. */
  readonly isAwait: boolean;
}

const isUsers = ({ author }: StackFrame): boolean => author === 'user';

function endsWith(frames: Stack, end: Stack): boolean {
  const start = frames.length - end.length;
  return start >= 0 && end.every(({ site }, n) => site === frames[start + n]!.site);
}

/** Whether `inner` was called from the expression that `outer` awaits. */
function isCalledBy(inner: Place, outer: Place): boolean {
  // If one chain of frames ends with the other, that decides. Line numbers would mislead for a function that is on
  // the chain twice.
  if (
    inner.frames.length !== outer.frames.length &&
    inner.frames.length * outer.frames.length > 0
  ) {
    if (endsWith(inner.frames, outer.frames)) return true;
    if (endsWith(outer.frames, inner.frames)) return false;
  }
  const [top] = outer.stack;
  const isCall = ({ functionId, line }: StackFrame): boolean =>
    functionId === top?.functionId && line >= top.line;
  return inner.stack.slice(1).some(isCall);
}

/** Their frames must be up to date. */
function chainsOf(waits: Await[]): Chain[] {
  const callers = waits.find(({ isResult }) => isResult)?.frames ?? [];
  return waits.map((wait) => {
    const { frames = [] } = wait;
    const outside = endsWith(frames, callers) ? callers.length : 0;
    return { wait, frames, inside: frames.slice(0, frames.length - outside) };
  });
}

/**
 * A probe finds only callers that await, and at the line of their `await`. Where the origin of the function's
 * promise is known, it has the line of the call, and the plain functions in between.
 */
function callersOf({ frames }: Chain, top: StackFrame, calls: Chain[]): Stack {
  const rest = frames.slice(frames.indexOf(top) + 1);
  for (const { wait, frames: awaiters } of calls) {
    const stack = wait.origin?.maker === 'async function' ? wait.origin.stack : [];
    const isSameCall = awaiters.length === rest.length && endsWith(awaiters, rest);
    if (stack[0]?.functionId === top.functionId && isSameCall) return stack.slice(1);
  }
  return rest.filter(isUsers);
}

/** Where the functions of one span await, and where the promises that they await were made by hand. */
function placesOf(chains: Chain[]): Place[] {
  const calls = chains.filter(({ wait }) => wait.origin?.maker === 'async function');
  return chains.flatMap((chain) => {
    const { frames, inside, wait } = chain;
    const top = inside.find(isUsers);
    const callers = top === undefined ? [] : callersOf(chain, top, calls);
    const awaited = top ? [{ stack: toStack([top, ...callers]), frames, isAwait: true }] : [];
    if (wait.origin?.maker !== 'new Promise') return awaited;
    const made = wait.origin.stack;
    const joint = made.findIndex(({ functionId }) => functionId === top?.functionId);
    const stack = joint < 0 ? made : toStack([...made.slice(0, joint + 1), ...callers]);
    return [...awaited, { stack, frames, isAwait: false }];
  });
}

/** A call that had to wait in line has lost its callers, but its hold knows them. */
function asNested({ stack, frames }: Place, span: SpanRecord): Place {
  return { stack: toStack([...new Set([...stack, ...span.stack])]), frames, isAwait: false };
}

export class Whereabouts {
  readonly #holder: SpanRecord;
  readonly #chains: Map<SpanRecord, Chain[]>;
  #hasUnreadLeaf = false;
  #stacks: Stack[] | undefined;

  /** `nested` are the holds that its code has started. */
  constructor(holder: SpanRecord, nested: SpanRecord[] = []) {
    this.#holder = holder;
    const spans = [holder, ...nested];
    const total = spans.reduce((sum, { pending }) => sum + (pending?.size ?? 0), 0);
    let seen = 0;
    const isRead = (wait: Await): boolean => {
      if (++seen <= FROM_EACH_END || total - seen < FROM_EACH_END || wait.isResult) return true;
      this.#hasUnreadLeaf ||= wait.isLeaf;
      return false;
    };
    const waits = spans.map(({ pending }) => [...(pending ?? [])].filter(isRead));
    readFrames(waits.flat());
    this.#chains = new Map(spans.map((span, n) => [span, chainsOf(waits[n]!)]));
  }

  /** Where it is suspended. Oldest first. */
  get stacks(): Stack[] {
    return (this.#stacks ??= this.#findStacks());
  }

  #findStacks(): Stack[] {
    const byStack = new Map<Stack, Place>();
    for (const [span, chains] of this.#chains) {
      for (const found of placesOf(chains)) {
        const place = span === this.#holder ? found : asNested(found, span);
        if (!byStack.get(place.stack)?.isAwait) byStack.set(place.stack, place);
      }
    }
    const own = [...byStack.values()].filter(({ isAwait }) => isAwait);
    // A place outside the holder's own function counts only if the holder awaits it, since the loser of a race may
    // stay pending for ever.
    const all = [...byStack.values()].filter(
      (place) => own.length === 0 || place.isAwait || own.some((outer) => isCalledBy(place, outer)),
    );
    const innermost = all.filter(
      (place) => !all.some((other) => other !== place && isCalledBy(other, place)),
    );
    return (innermost.length > 0 ? innermost : all).map(({ stack }) => stack);
  }

  /** Whether it awaits a timer, a request or the like, and so more than primitives. */
  get awaitsIo(): boolean {
    // Our own loops, such as that of `map`, also await leaves. Those are left out: only our code makes and awaits
    // them.
    const isNotOurs = ({ wait, inside }: Chain): boolean =>
      wait.isResult ||
      wait.origin !== undefined ||
      inside.some(({ author }) => author !== 'waitwise' && author !== 'engine') ||
      !stackReader.isAvailable;
    const chains = [...this.#chains.values()].flat();
    return this.#hasUnreadLeaf || chains.some((chain) => chain.wait.isLeaf && isNotOurs(chain));
  }

  /** The I/O that it has open, the likeliest first. */
  get waitsFor(): string[] {
    const open = [...this.#chains.keys()]
      .flatMap((span) => span.io ?? [])
      .filter((io) => io.describe() !== undefined);
    const hasRequest = open.some(({ kind }) => kind === 'request');
    // A request has a socket and a stream of its own, which tell nothing more.
    const named = open
      .filter(({ kind }) => !hasRequest || kind !== 'socket')
      .toSorted((a, b) => IO_ORDER.indexOf(a.kind) - IO_ORDER.indexOf(b.kind))
      .map((io) => io.describe()!);
    const vague = open.every(({ kind }) => kind === 'timer') ? this.#nodeWaits() : [];
    return [...new Set([...vague, ...named])];
  }

  /** What Node's own promises stand for, where code outside Node awaits them. */
  #nodeWaits(): string[] {
    return [...this.#chains.values()].flat().flatMap(({ wait: { origin, isResult }, inside }) => {
      if (!isResult && inside.every(({ author }) => author === 'node')) return [];
      const made = origin?.maker === 'other' ? origin.what : undefined;
      return made ?? (inside[0] && nodeWaitOf(inside[0])) ?? [];
    });
  }
}
