import { checkFlag, checkFunction, nameFrom, show, type NameOptions } from '../core/check.js';
import {
  generatorIn,
  isAsyncGenerator,
  iteratorOf,
  stepsOf,
} from '../core/functions/generators.js';
import {
  asDecorator,
  carryOver,
  declareKind,
  kindOf,
  type AnyFunction,
} from '../core/functions/wrappers.js';
import { builtin, isNode } from '../core/node.js';
import { observer, Subject, type Purpose } from '../core/observer.js';
import { tryFinally } from '../core/promises.js';

export interface WatchOptions extends NameOptions {
  /** Puts a short form of each call's arguments into reports. */
  args?: boolean | undefined;
}

function shortForm(args: unknown[]): string {
  return isNode()
    ? builtin('util').inspect(args, { depth: 1, breakLength: Infinity })
    : `[ ${args.map(show).join(', ')} ]`;
}

function timed(subject: Subject, purpose: Purpose, call: () => unknown): unknown {
  const span = observer?.hold(subject, purpose);
  if (span === undefined) return call();
  return tryFinally(
    () => span.run(call),
    () => span.end(),
  );
}

function watched(fn: AnyFunction, options: WatchOptions = {}): AnyFunction {
  checkFunction('fn', fn);
  const name = nameFrom(options, ['args']) ?? (fn.name || undefined);
  const showsArgs = checkFlag('args', options.args ?? false);
  const subject = new Subject('watched function', name, () => ({}), {
    timed: true,
    isFunction: true,
  });
  const isGenerator = kindOf(fn) === 'AsyncGeneratorFunction';

  function wrapper(this: unknown, ...args: unknown[]): unknown {
    const shown = showsArgs && observer ? shortForm(args).slice(0, 200) : undefined;
    const call = (): unknown => fn.apply(this, args);
    const result = isGenerator ? call() : timed(subject, { args: shown }, call);
    const generator = isGenerator || isAsyncGenerator(result) ? generatorIn(result) : undefined;
    if (generator === undefined) return result;
    const steps = stepsOf(generator);
    const timedSteps = iteratorOf(
      (method) => (value: unknown) => timed(subject, { args: shown }, () => steps[method](value)),
    );
    Object.assign(generator, timedSteps);
    return result;
  }
  return carryOver(fn, declareKind(wrapper, kindOf(fn)));
}

/**
 * Returns `fn`, made known to the debug daemon: a call that runs long is reported as `slow`. For
 * an async generator, each step is timed, and the time that its reader takes is not.
 */
export function watch<F extends (...args: never[]) => unknown>(fn: F, options?: WatchOptions): F;
/** As a method decorator, with `experimentalDecorators`. */
export function watch<F extends (...args: never[]) => unknown>(
  target: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<F>,
): TypedPropertyDescriptor<F>;
export function watch(target: unknown, second?: unknown, descriptor?: PropertyDescriptor): unknown {
  if (descriptor === undefined) checkFunction('fn', target);
  const wrap = (fn: unknown, options?: WatchOptions): AnyFunction =>
    watched(fn as AnyFunction, options);
  return asDecorator(wrap)(target, second, descriptor);
}
