/**
 * Notes where each holder's code is suspended. Every `await` makes a promise, so the stack at that
 * moment has its line. The note is dropped when the code resumes.
 *
 * Reading the stack is what costs. So a glance at its top comes first, the callers are read only for
 * users' own code, and what `fetch` does inside is not looked at.
 */
import { framesAbove, toStack, usersPart, type Stack, type StackFrame } from '../stacks/frames.js';
import { current, hookPromises } from './context.js';
import { hiddenField } from './hidden-field.js';
import { nearestLive, type SpanRecord, type Suspension } from './records.js';

/** Enough for a dispatcher of hooks, a built-in such as `then`, and its caller. */
const GLANCE = 3;
/** For each holder. Past it, the oldest are forgotten. */
const MOST_SUSPENSIONS = 2000;

/** What a promise stands for, by the module of Node that made it. */
const NODE_WAITS: [module: RegExp, what: string][] = [
  [/webstreams/, 'a web stream'],
  [/stream/, 'a stream'],
  [/readline/, 'a line of input'],
  [/^node:events/, 'an event of an emitter'],
  [/\bfs\b/, 'the file system'],
  [/\bdns\b/, 'a DNS reply'],
];

interface Mark extends Suspension {
  readonly holder: SpanRecord;
}

const INSIDE_FETCH = 'inside fetch';
const marks = /* @__PURE__ */ hiddenField<Mark | typeof INSIDE_FETCH>();
/** What the running handler has resumed. */
let resumed: Mark | typeof INSIDE_FETCH | undefined;
/** The holder whose code has called into `fetch`, and has not been seen since. Only an `await` can end that. */
let fetchCaller: SpanRecord | undefined;
const nodeWaits = /* @__PURE__ */ new Map<string, string | undefined>();

export function isInsideFetch(): boolean {
  return resumed === INSIDE_FETCH;
}

function isDispatcher({ site }: StackFrame): boolean {
  return site === 'node:internal/promise_hooks';
}

function nodeWaitOf({ site }: StackFrame): string | undefined {
  if (!nodeWaits.has(site))
    nodeWaits.set(site, NODE_WAITS.find(([module]) => module.test(site))?.[1]);
  return nodeWaits.get(site);
}

/** A function that has resumed has lost its callers, or kept only the line on which they await. */
function stackFrom(top: StackFrame, beneath: StackFrame | undefined): Stack {
  const earlier = typeof resumed === 'object' ? resumed.stack : undefined;
  const resumedId = earlier?.[0]?.functionId;
  if (top.functionId === resumedId && beneath?.functionId !== resumedId)
    return toStack([top, ...earlier!.slice(1)]);
  const stack = usersPart(framesAbove(init));
  const joint = stack.findLastIndex(({ functionId }) => functionId === resumedId);
  return joint < 0 ? stack : toStack([...stack.slice(0, joint + 1), ...earlier!.slice(1)]);
}

function suspend(promise: object, mark: Mark): void {
  const suspensions = (mark.holder.suspensions ??= new Set());
  if (suspensions.size === MOST_SUSPENSIONS) suspensions.delete(suspensions.values().next().value!);
  suspensions.add(marks.add(promise, mark) as Mark);
}

function noteAwaited(mark: Mark | typeof INSIDE_FETCH | undefined): void {
  if (typeof mark === 'object') mark.isAwaited = true;
}

function init(promise: object, parent: object | undefined): void {
  const holder = nearestLive(current);
  const awaited = parent && marks.get(parent);
  if (holder?.phase !== 'holding') return noteAwaited(awaited);
  const isFetchsOwn = resumed === INSIDE_FETCH || (parent === undefined && holder === fetchCaller);
  if (isFetchsOwn) return void marks.add(promise, INSIDE_FETCH);
  const [first, second, third] = framesAbove(init, GLANCE).filter((frame) => !isDispatcher(frame));
  const builtIn = first?.author === 'engine' ? first.site : undefined;
  const [top, beneath] = builtIn === undefined ? [first, second] : [second, third];
  // A promise that an async function returns is chained from Node's microtask loop.
  if (top?.author !== 'node' || top.site.endsWith('task_queues')) noteAwaited(awaited);
  const isAwait = parent !== undefined && builtIn === undefined;

  if (top?.author === 'user') {
    holder.lastRanAt = top;
    fetchCaller = undefined;
    if (isAwait || builtIn === 'Promise' || builtIn === 'withResolvers')
      suspend(promise, { holder, stack: stackFrom(top, beneath), isAwait, isAwaited: isAwait });
  } else if (top?.author === 'node') {
    const what = nodeWaitOf(top);
    if (top.site.includes('undici')) fetchCaller = holder;
    if (fetchCaller === holder) marks.add(promise, INSIDE_FETCH);
    else if (what !== undefined) suspend(promise, { holder, what, isAwait, isAwaited: isAwait });
  }
}

function settled(promise: object): void {
  const mark = marks.get(promise);
  if (typeof mark === 'object') mark.holder.suspensions?.delete(mark);
}

function before(promise: object): void {
  resumed = marks.get(promise);
  settled(promise);
}

function after(): void {
  resumed = fetchCaller = undefined;
}

/** Returns what stops it. */
export function followAwaits(): () => void {
  const stop = hookPromises({ init, before, after, settled });
  return () => {
    stop();
    after();
  };
}
