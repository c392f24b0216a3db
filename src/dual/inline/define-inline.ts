/** `dual.inline`: an async function, and the sync twin that the build step has put beside it. */
import { checkFunction } from '../../core/check.js';
import { WaitwiseError } from '../../core/errors.js';
import { kindOf, type AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import type { CancelScope } from '../../core/waiting/cancel-scope.js';
import type { Form } from '../base/form.js';
import { subjectFor } from '../base/subject.js';
import { usesThis } from '../calls/cache-key.js';
import { Callable } from '../calls/callable.js';
import { dualFunction } from '../calls/dual-function.js';
import { awaiting } from '../forms/definitions.js';
import { checkOptions, MODIFIER_KEYS } from '../options.js';
import { LocalCursor, type IteratorCall } from '../streams/cursor.js';
import { Stream } from '../streams/stream.js';
import type { DualOptions } from '../types.js';
import type { BuiltInline } from './built.js';
import { TwinRun } from './twin-run.js';

function startRun(built: BuiltInline | undefined, subject: Subject): TwinRun {
  if (built !== undefined) return new TwinRun(built, subject);
  const message =
    `${subject} has no sync twin, since the build step of dual.inline has not run on it. Add the plugin of ` +
    'waitwise/unplugin to Vite, Vitest, Rollup, esbuild or webpack, or run `node --import waitwise/register`. ' +
    'The step needs `npm install --save-dev oxc-parser magic-string unplugin`, and finds `dual` only in a file ' +
    'that imports it from waitwise itself.';
  throw new WaitwiseError('SYNC_UNSUPPORTED', message, subject);
}

class InlineCursor extends LocalCursor {
  readonly #run: () => TwinRun;
  readonly #hasTwin: boolean;

  constructor(
    subject: Subject,
    fn: AnyFunction,
    built: BuiltInline | undefined,
    self: unknown,
    args: unknown[],
  ) {
    let started: TwinRun | undefined;
    const run = (): TwinRun => (started ??= startRun(built, subject));
    super(subject, (isSync) => (isSync ? run().twin : fn).apply(self, args));
    this.#run = run;
    this.#hasTwin = built !== undefined;
  }

  openAtCall(isSync: boolean): void {
    if (!isSync || this.#hasTwin) this.opened(isSync);
  }

  override sync(call: IteratorCall, scope?: CancelScope): unknown {
    return this.#run().run(() => super.sync(call), undefined, [], scope);
  }
}

export function defineInline(
  definition: unknown,
  own: DualOptions,
  defaults: DualOptions,
): AnyFunction {
  checkOptions(own, ['default', ...MODIFIER_KEYS]);
  const isBuilt = typeof definition === 'object' && definition !== null && 'twin' in definition;
  const built = isBuilt ? (definition as BuiltInline) : undefined;
  const fn = built?.source[0] ?? (definition as AnyFunction);
  checkFunction('what dual.inline is applied to', fn);
  const options = { ...defaults, ...own };
  const subject = subjectFor('dual function', options.name ?? fn.name);
  const mode = options.default ?? 'async';

  if (built?.generator ?? kindOf(fn) === 'AsyncGeneratorFunction') {
    const open = (self: unknown, args: unknown[]): InlineCursor =>
      new InlineCursor(subject, fn, built, self, args);
    return new Stream(subject, { ...options, cache: own.cache }).toFunction(open, mode, [fn]);
  }
  // A run that has succeeded is as good as new. Using it again lets V8 optimise for one twin.
  let spare: TwinRun | undefined;
  const form: Form = {
    async: awaiting(fn),
    sync(self, args, scope) {
      const run = (scope === undefined && spare) || startRun(built, subject);
      spare = undefined;
      const result = run.run(run.twin, self, args, scope);
      // A stream that it returned may still ask it for its scope.
      if (scope === undefined) spare = run;
      return result;
    },
  };
  return dualFunction(
    new Callable(form, subject, options, Boolean(options.cache) && usesThis(fn)),
    mode,
    [fn],
  );
}
