/** Finds the lines of users' code on the stack, with source maps applied. Each place is worked out once. */
import { orElse } from '../../core/functions/or-else.js';
import {
  canTellOurs,
  isBundled,
  isOurs,
  placeOf,
  placesIn,
  takeStack,
  type Place,
} from '../../core/stack.js';
import { sourceMapped } from './source-hooks.js';

/** `engine` is a built-in function such as `Promise.all`, or code that lies in no file. */
export type Author = 'user' | 'library' | 'waitwise' | 'node' | 'engine';

export interface StackFrame {
  readonly author: Author;
  /** `file:line:column`. For Node's own code, only the module. */
  readonly site: string;
  readonly name: string | undefined;
  /** The same for all frames of one function. */
  readonly functionId: string;
  /** As it runs, before any source map. */
  readonly line: number;
}

/** Innermost first. Equal stacks are nearly always one array. */
export type Stack = readonly StackFrame[];

export const NO_STACK: Stack = [];
/** More than are shown, since frames on one line are shown as one. */
const MOST_KEPT = 6;
const DEPTH = 20;
const MOST_CACHED = 5000;
export const IN_LIBRARY = /[\\/]node_modules[\\/]/;

export type Caller = (...args: never[]) => unknown;

function cached<T>(cache: Map<string, T>, key: string, make: () => T): T {
  let value = cache.get(key);
  if (value !== undefined) return value;
  if (cache.size === MOST_CACHED) cache.clear();
  cache.set(key, (value = make()));
  return value;
}

const knownFrames = /* @__PURE__ */ new Map<string, StackFrame>();
const knownStacks = /* @__PURE__ */ new Map<string, Stack>();

function toFrame(place: Place, reading: 'raw' | 'text'): StackFrame {
  const { file, line, column } = sourceMapped(place);
  const { site, name } = place;
  const start = site ? `${site.getEnclosingLineNumber()}:${site.getEnclosingColumnNumber()}` : name;
  const isOwn = !canTellOurs() || isOurs(place, reading);
  return {
    author: isOwn ? 'waitwise' : IN_LIBRARY.test(file) ? 'library' : 'user',
    site: `${file}:${line}:${column}`,
    // V8 makes up such a name for a function that has none, from the text around it.
    name: name?.includes('.') ? undefined : name,
    functionId: `${place.file}:${start}`,
    line: place.line,
  };
}

/** @internal */
export function newFrameOf(site: NodeJS.CallSite): StackFrame {
  return toFrame(placeOf(site), 'raw');
}

/** @internal */
export function frameOf(site: NodeJS.CallSite): StackFrame {
  const file = site.getFileName();
  if (file && !file.startsWith('node:') && !file.endsWith(']-wrapper'))
    return cached(knownFrames, `${site.getPosition()} ${file}`, () => newFrameOf(site));
  // The index tells the branches of a `Promise.all` apart.
  const key = file || `${site.getFunctionName() ?? ''}${site.getPromiseIndex?.() ?? ''}`;
  const author = file ? 'node' : 'engine';
  return cached(knownFrames, key, () => ({
    author,
    site: key,
    name: undefined,
    functionId: key,
    line: 0,
  }));
}

/**
 * Takes the stack above the call of `below`, and returns what reads its frames. There are none if the stack is
 * nearly full, or the runtime's frames are unlike V8's.
 */
export function framesLater(below: Caller, depth = DEPTH): () => StackFrame[] {
  const read = orElse(() => takeStack(depth, below), undefined);
  return () => (read ? orElse(() => toFrames(read()), []) : []);
}

export function framesAbove(below: Caller, depth = DEPTH): StackFrame[] {
  return framesLater(below, depth)();
}

function toFrames(stack: NodeJS.CallSite[] | string): StackFrame[] {
  return typeof stack === 'string'
    ? placesIn(stack).map((place) => toFrame(place, 'raw'))
    : stack.map(frameOf);
}

/** The same for all frames on one line of one function. */
export function lineKeyOf({ functionId, line }: StackFrame): string {
  return `${functionId} ${line}`;
}

/** Whether it is the body of an ES module, which waits at a top-level `await`. */
export function isModuleBody({ name, functionId }: StackFrame): boolean {
  return name === undefined && functionId.endsWith(':1:1');
}

export function toStack(frames: readonly StackFrame[]): Stack {
  const kept = frames.slice(0, MOST_KEPT);
  return cached(knownStacks, kept.map(({ site }) => site).join(), () => kept);
}

/** The user's own frames. Where there are none, those of a library have to do. */
export function usersPart(frames: readonly StackFrame[]): Stack {
  const own = frames.filter(({ author }) => author === 'user');
  // What a bundle has left outside itself is a framework that calls into it.
  if (own.length > 0 || isBundled()) return toStack(own);
  return toStack(frames.filter(({ author }) => author === 'library'));
}

export function callerStack(below: Caller = callerStack): Stack {
  return usersPart(framesAbove(below));
}

/** Where an error was made. */
export function stackOfError(error: unknown): Stack {
  try {
    const { stack = '', message } = error as Error;
    // The message may hold anything, also what looks like a frame.
    const lines = message ? stack.slice(stack.indexOf(message) + message.length) : stack;
    return usersPart(placesIn(lines).map((place) => toFrame(place, 'text')));
  } catch {
    return NO_STACK;
  }
}
