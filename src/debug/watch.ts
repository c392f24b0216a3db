import { checkFlag, checkFunction, nameFrom, type NameOptions } from '../core/check.js';
import { builtin } from '../core/node.js';
import { observer, Subject, type Purpose } from '../core/observer.js';
import { tryFinally } from '../core/promises.js';

export interface WatchOptions extends NameOptions {
  /** Puts a short form of each call's arguments into reports. */
  args?: boolean | undefined;
}

function timed(subject: Subject, purpose: Purpose, call: () => unknown): unknown {
  const span = observer?.hold(subject, purpose);
  if (span === undefined) return call();
  return tryFinally(
    () => span.run(call),
    () => span.end(),
  );
}

/**
 * Returns `fn`, made known to the debug daemon: a call that runs long is reported as `slow`. For
 * an async generator, each step is timed, and the time that its reader takes is not.
 */
export function watch<F extends (...args: never[]) => unknown>(
  fn: F,
  options: WatchOptions = {},
): F {
  checkFunction('fn', fn);
  const name = nameFrom(options, ['args']) ?? (fn.name || undefined);
  const showsArgs = checkFlag('args', options.args ?? false);
  const subject = new Subject('watched function', name, () => ({}), { timed: true });

  function watched(this: unknown, ...args: never[]): unknown {
    const shown =
      showsArgs && observer
        ? builtin('util').inspect(args, { depth: 1, breakLength: Infinity }).slice(0, 200)
        : undefined;
    const result = timed(subject, { args: shown }, () => fn.apply(this, args));
    if (Object.prototype.toString.call(result) !== '[object AsyncGenerator]') return result;
    const generator = result as Record<string, (value: unknown) => unknown>;
    for (const move of ['next', 'return', 'throw']) {
      const step = generator[move]!.bind(generator);
      generator[move] = (value): unknown => timed(subject, { args: shown }, () => step(value));
    }
    return generator;
  }
  return Object.defineProperties(watched, {
    name: { value: fn.name },
    length: { value: fn.length },
    [Symbol.toStringTag]: { value: Reflect.get(fn, Symbol.toStringTag) as unknown },
  }) as F;
}
