/** Evaluates code and imports modules as if from a user's file, in any thread. */
import { builtin } from '../../core/node.js';

interface CompilingModule {
  filename: string;
  paths: string[];
  exports: unknown;
  _compile(code: string, filename: string, format: 'commonjs'): void;
}

/**
 * Evaluates an expression as if it stood in `file`, so that `import()` and `require` in it resolve
 * from there. `vm` can do that only behind an experimental warning.
 */
export function evaluateAt(file: string, expression: string, prelude = ''): unknown {
  const Module = builtin('module').Module as unknown as {
    new (id: string): CompilingModule;
    _nodeModulePaths(directory: string): string[];
  };
  const { dirname, sep } = builtin('path');
  const module = new Module(file);
  module.filename = file;
  module.paths = Module._nodeModulePaths(file.endsWith(sep) ? file : dirname(file));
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

/** A function that a module exports, which for CommonJS may hang on the default export. */
export function exportOf(namespace: Record<string, unknown>, name: string): unknown {
  const owner = (name in namespace ? namespace : namespace.default) as
    Record<string, unknown> | undefined;
  const value = owner?.[name];
  return typeof value === 'function' ? value.bind(owner) : undefined;
}
