/**
 * Follows which span the running code belongs to, from promise to promise.
 *
 * `AsyncLocalStorage` cannot do this for `await semaphore.acquire()`: entering a store there would
 * also charge the holder with whatever its caller does next. A promise hook sees exactly which
 * code awaits the permit's promise, and whether any does.
 */
import { builtin } from '../../core/node.js';
import { noop } from '../../core/promises.js';
import { hiddenField } from './hidden-field.js';
import { nearestLive, type SpanRecord } from './records.js';

/** A wait for a timer, a request or the like. It ends when any code chained to it runs. */
interface PendingIo {
  span: SpanRecord | undefined;
}

class PromiseNote {
  /** The span in which its handler runs. */
  span: SpanRecord | undefined = undefined;
  io: PendingIo | undefined = undefined;
  /** The span that gave this promise to its caller. */
  source: SpanRecord | undefined = undefined;
  /** A permit that its function still held when it returned. Code that awaits it is the new holder. */
  returns: SpanRecord | undefined = undefined;
  /** The note of the promise that it is chained to, until its handler has run. */
  follows: PromiseNote | undefined = undefined;
}

const notes = /* @__PURE__ */ hiddenField<PromiseNote>();

function noteOf(promise: object): PromiseNote {
  return notes.get(promise) ?? notes.add(promise, new PromiseNote());
}

export let current: SpanRecord | undefined;
let isFollowing = false;
let isPaused = false;
let roughNow = 0;
/** The latest promises that were made from nothing, of which those before `nextRoot` are spent. */
const roots: object[] = [];
let nextRoot = 0;
/** Set once a permit has been handed out, since following permits out of functions costs more. */
let stopFollowingReturns: (() => void) | undefined;
/** The promise whose handler runs, and whether that handler was given a permit. */
let running: object | undefined;
let isGivenPermit = false;
/** The last promise that the running handler has settled, unless it went on to make another. */
let lastSettled: object | undefined;

export function setRoughNow(time: number): void {
  roughNow = time;
}

export function runIn<T>(span: SpanRecord, fn: () => T): T {
  const outer = current;
  current = span;
  try {
    return fn();
  } finally {
    current = outer;
  }
}

export function handOut(promise: object, span: SpanRecord): void {
  noteOf(promise).source ??= span;
  if (span.coversAwaiter && isFollowing) stopFollowingReturns ??= hookPromises({ settled });
}

export function withoutAwaiting(chain: () => void): void {
  isPaused = true;
  chain();
  isPaused = false;
}

/** The latest promise is one of our own waits, and so no I/O. */
export function ignoreLatestPromise(): void {
  forgetRoots();
}

function forgetRoots(): void {
  while (roots.length > 0) roots.pop();
  nextRoot = 0;
}

function takeRoot(promise: object): boolean {
  nextRoot = roots.indexOf(promise, nextRoot) + 1;
  if (nextRoot === 0) forgetRoots();
  return nextRoot > 0;
}

function countIo(inner: SpanRecord, change: number): void {
  for (let span: SpanRecord | undefined = inner; span !== undefined; span = span.parent)
    span.pendingIo += change;
}

// A promise that is made from nothing, and awaited before any older promise is, wraps a timer, a
// request or the like: an async function has awaited something else by then. While a holder awaits
// such I/O, it waits for more than its primitives, and so is not deadlocked.
function init(promise: object, parent: object | undefined): void {
  if (isPaused) return;
  lastSettled = undefined;
  const earlier = parent && (stopFollowingReturns ? noteOf(parent) : notes.get(parent));
  const source = earlier?.source;
  if (source !== undefined) source.isAwaited = true;
  const span = source?.coversAwaiter ? source : current;
  if (span === undefined && earlier === undefined) return;
  const note = noteOf(promise);
  note.span = span;
  note.follows = earlier;
  if (span === undefined) return;
  if (parent === undefined) return void roots.push(promise);
  const isIo = takeRoot(parent) && source === undefined;
  if (isIo) countIo(span, 1);
  note.io = isIo ? { span } : earlier?.io;
}

function before(promise: object): void {
  const note = notes.get(promise);
  running = promise;
  current = note?.span;
  isGivenPermit = false;
  if (note === undefined) return;
  const { io, follows } = note;
  note.follows = undefined;
  if (follows?.returns?.phase === 'holding' && follows.returns.isWithin(nearestLive(current)))
    current = follows.returns;
  isGivenPermit = current !== note.span || follows?.source?.coversAwaiter === true;
  if (io?.span !== undefined) {
    countIo(io.span, -1);
    io.span = undefined;
  }
  current?.touch(roughNow);
}

function settled(promise: object): void {
  if (promise !== running && current !== undefined) lastSettled = promise;
}

/** A function that throws, or returns a primitive, has not handed on its permit. A handler of ours would hide a rejection. */
function mayHoldPermit(promise: object): boolean {
  const options = {
    depth: 0,
    customInspect: false,
    showProxy: true,
    maxStringLength: 0,
    colors: false,
  };
  try {
    return !/^Promise {\s*(<rejected>|undefined|null|true|false|NaN|['\d-])/.test(
      builtin('util').inspect(promise, options),
    );
  } catch {
    return false;
  }
}

/** A function returns by settling its promise last of all, and that promise is older than its permit. */
function passPermitOn(permit: SpanRecord): void {
  if (isGivenPermit) noteOf(running!).returns = permit;
  if (lastSettled === undefined) return;
  const note = noteOf(lastSettled);
  if (!note.span?.isWithin(permit) && mayHoldPermit(lastSettled)) note.returns = permit;
}

function after(): void {
  const holder = stopFollowingReturns && nearestLive(current);
  if (holder?.coversAwaiter && running !== undefined) passPermitOn(holder);
  current = running = lastSettled = undefined;
  forgetRoots();
}

/** Returns what stops them. A runtime without promise hooks calls none. */
export function hookPromises(hooks: import('node:v8').HookCallbacks): () => void {
  try {
    return builtin('v8').promiseHooks.createHook(hooks) as () => void;
  } catch {
    return noop;
  }
}

/** Returns what stops it. Without promise hooks, only synchronous nesting is seen. */
export function followPromises(): () => void {
  const stop = hookPromises({ init, before, after });
  isFollowing = true;
  return () => {
    isFollowing = false;
    stop();
    stopFollowingReturns?.();
    stopFollowingReturns = undefined;
    after();
  };
}
