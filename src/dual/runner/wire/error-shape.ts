/** Takes an error apart and rebuilds it. A clone would keep only its message, stack and cause. */
import {
  CancelledError,
  ClosedError,
  DeadlockError,
  QueueFullError,
  TimeoutError,
  WaitwiseError,
  WorkerError,
} from '../../../core/errors.js';
import { stackText } from '../../../core/stack.js';
import { define } from '../../../core/values/objects.js';

export interface ErrorShape {
  kind: 'error';
  /** The nearest class that the other thread has too. */
  base: string;
  /** Key, value, and whether it is enumerable. */
  fields: [string, unknown, boolean][];
}

const ours = {
  CancelledError,
  ClosedError,
  DeadlockError,
  QueueFullError,
  TimeoutError,
  WaitwiseError,
  WorkerError,
};

const BUILT_IN = [
  'AggregateError',
  'EvalError',
  'RangeError',
  'ReferenceError',
  'SyntaxError',
  'TypeError',
  'URIError',
  'DOMException',
];

function builtIn(name: string): ErrorConstructor {
  return Reflect.get(globalThis, name) as ErrorConstructor;
}

function baseOf(error: Error): string {
  // By name, since the runner and the user's module each have a copy of our classes.
  if (Object.hasOwn(ours, error.name) && 'code' in error && 'primitive' in error) return error.name;
  return BUILT_IN.find((name) => error instanceof builtIn(name)) ?? 'Error';
}

export function shapeOf(error: Error): ErrorShape {
  const base = baseOf(error);
  const keys = new Set(['stack', 'message', ...Object.getOwnPropertyNames(error)]);
  if (error.name !== base) keys.add('name');
  const fields: ErrorShape['fields'] = [];
  for (const key of keys) {
    try {
      fields.push([
        key,
        Reflect.get(error, key),
        Object.prototype.propertyIsEnumerable.call(error, key),
      ]);
    } catch {
      // A getter that throws must not keep the error itself from arriving.
    }
  }
  return { kind: 'error', base, fields };
}

/** An error of the right class, still without its fields. */
export function emptyError({ base, fields }: ErrorShape): Error {
  if (base === 'DOMException')
    return new DOMException('', fields.find(([key]) => key === 'name')?.[1] as string);
  const Class = (Reflect.get(ours, base) as ErrorConstructor | undefined) ?? builtIn(base);
  return Object.setPrototypeOf(new Error(), Class.prototype) as Error;
}

export function fillError(
  error: Error,
  { fields }: ErrorShape,
  revive: (value: unknown) => unknown,
): void {
  for (const [key, value, enumerable] of fields) define(error, key, revive(value), enumerable);
}

/** Adds the calling thread's stack to an error from another thread. */
export function withCallerStack(error: unknown): unknown {
  if (error instanceof Error && typeof error.stack === 'string') {
    // Our own frames lie on top, and must not crowd out the caller's.
    const frames = stackText(Error.stackTraceLimit + 13)
      .split('\n')
      .slice(5);
    Reflect.set(
      error,
      'stack',
      [error.stack, '    --- in the calling thread ---', ...frames].join('\n'),
    );
  }
  return error;
}
