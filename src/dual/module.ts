/** `dual.module`: the exports of any module as dual functions. */
import { wrongType } from '../core/check.js';
import { WorkerError } from '../core/errors.js';
import type { AnyFunction } from '../core/functions/wrappers.js';
import { plain } from '../core/text.js';
import { toLimits } from '../primitives/limit-options.js';
import type { ModuleReference } from './base/option-types.js';
import { subjectFor } from './base/subject.js';
import { Callable } from './calls/callable.js';
import { dualFunction } from './calls/dual-function.js';
import { runnerForm } from './forms/definitions.js';
import { callerFile } from './loading/call-sites.js';
import { exportOf } from './loading/evaluate.js';
import { existingFile, urlOf } from './loading/locate.js';
import { importModule } from './loading/typescript.js';
import { checkOptions, MODIFIER_KEYS } from './options.js';
import { RemoteFunction } from './runner/caller/remote.js';
import type { DualOptions } from './types.js';

/** What `specifier` is relative to. A file that is not there gives way to its folder, or else to the caller. */
function baseOf(url: string | undefined): string {
  return (url && (existingFile(url) ?? existingFile(new URL('.', url).href))) ?? callerFile();
}

/** Nothing is imported until a call needs it, so any name is taken for a function until then. */
export function defineModule(
  specifier: string,
  from: ModuleReference,
  own: DualOptions,
  defaults: DualOptions,
): object {
  if (typeof specifier !== 'string') throw wrongType('specifier', 'a string', specifier);
  checkOptions(own, ['default', 'thread', ...MODIFIER_KEYS]);
  const url = urlOf(from);
  const file = baseOf(url);
  const merged = { ...defaults, ...own };
  // One semaphore and one rate cover all the functions.
  const options = { ...merged, ...toLimits(merged, merged.name ?? specifier) };
  const functions = new Map<string, AnyFunction>();
  let namespace: Record<string, unknown> | undefined;

  function define(name: string): AnyFunction {
    const subject = subjectFor('function', name);
    const remote = new RemoteFunction(() => ({
      by: 'export',
      label: `${subject}`,
      specifier,
      file,
      name,
    }));
    const here = async (...args: unknown[]): Promise<unknown> => {
      const fn = exportOf((namespace ??= await importModule(file, specifier)), name) as
        AnyFunction | undefined;
      if (fn === undefined)
        throw new WorkerError(
          'FUNCTION_NOT_FOUND',
          `${plain(specifier)} exports no ${subject}`,
          subject,
        );
      return fn(...args);
    };
    const by = runnerForm(remote, subject, options.thread === 'worker' ? undefined : here);
    return dualFunction(new Callable(by, subject, options), options.default ?? 'async');
  }

  return new Proxy(Object.freeze({}), {
    get(_target, name): AnyFunction | undefined {
      // With a `then`, it could not be returned from an async function.
      if (typeof name !== 'string' || name === 'then' || name === 'toJSON') return undefined;
      if (!functions.has(name)) functions.set(name, define(name));
      return functions.get(name);
    },
  });
}
