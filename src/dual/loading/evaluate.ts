/** Evaluates code and imports modules as if from a user's file, in any thread. */
import { WorkerError } from '../../core/errors.js';
import { builtin } from '../../core/node.js';
import { plain } from '../../core/text.js';
import type { Target } from './target.js';

interface CompilingModule {
  filename: string;
  paths: string[];
  exports: unknown;
  _compile(code: string, filename: string, format: 'commonjs' | 'module'): void;
}

/** A module that stands for `file`, and has yet to be given its code. */
export function compilingModule(file: string): CompilingModule {
  const Module = builtin('module').Module as unknown as {
    new (id: string): CompilingModule;
    _nodeModulePaths(directory: string): string[];
  };
  const { dirname, sep } = builtin('path');
  const module = new Module(file);
  module.filename = file;
  module.paths = Module._nodeModulePaths(file.endsWith(sep) ? file : dirname(file));
  return module;
}

/**
 * Evaluates an expression as if it stood in `file`, so that `import()` and `require` in it resolve
 * from there. `vm` can do that only behind an experimental warning.
 */
export function evaluateAt(file: string, expression: string, prelude = ''): unknown {
  const module = compilingModule(file);
  // A name of its own in stack traces, which would otherwise point at wrong lines of the real file.
  const name = '//# sourceURL=waitwise:source-form';
  module._compile(
    `'use strict';${prelude}module.exports = (${expression}\n);\n${name}`,
    file,
    'commonjs',
  );
  return module.exports;
}

export function importFrom(file: string, specifier: string): Promise<Record<string, unknown>> {
  const load = evaluateAt(file, '(specifier) => import(specifier)') as (
    specifier: string,
  ) => Promise<Record<string, unknown>>;
  return load(specifier);
}

/**
 * The function at `path`, bound to its owner; or with `isValue`, one that reads what is there. A name that
 * is no export is looked for on the default one, where a CommonJS module has its members.
 */
export function exportOf(
  namespace: Record<string, unknown>,
  { specifier, label, path, isValue }: Extract<Target, { by: 'export' }>,
): (...args: unknown[]) => unknown {
  const root = path[0]! in namespace ? namespace : namespace.default;
  const owner = Object(
    path.slice(0, -1).reduce((object, name) => Object(object)[name], root),
  ) as Record<string, unknown>;
  const name = path.at(-1)!;
  if (isValue && name in owner) return () => owner[name];
  if (!isValue && typeof owner[name] === 'function')
    return owner[name].bind(owner) as () => unknown;
  throw new WorkerError('FUNCTION_NOT_FOUND', `${plain(specifier)} exports no ${label}`, {
    name: path.join('.'),
  });
}
