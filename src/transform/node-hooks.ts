/** Makes Node put each file that it loads through the transform. */
import { readFileSync } from 'node:fs';
import Module, { type LoadFnOutput } from 'node:module';
import { pathToFileURL } from 'node:url';
import threads from 'node:worker_threads';
import { ownFile } from '../core/stack.js';
import { loadLibraries } from './libraries.js';
import { loadedWithTwins, withTwins } from './node-source.js';

type SyncLoad = (url: string, context: object) => LoadFnOutput;

interface Compilable {
  _compile(text: string, path: string, ...rest: unknown[]): unknown;
}

interface Internals {
  registerHooks(hooks: { load(url: string, context: object, next: SyncLoad): LoadFnOutput }): void;
  prototype: Compilable;
  _extensions: Partial<Record<string, (module: Compilable, path: string) => unknown>>;
}

/** Before these releases, a sync `load` hook breaks CommonJS files for programs that also have async hooks. */
function hasSoundSyncHooks(): boolean {
  const [major, minor] = process.versions.node.split('.').map(Number) as [number, number];
  return major >= 26 || minor >= ({ 22: 23, 24: 12, 25: 1 }[major] ?? Infinity);
}

export function registerTransform(): void {
  // `--require` also runs on Node's thread of hooks, which loads none of the program.
  if ((threads as { isInternalThread?: boolean }).isInternalThread) return;
  const libraries = loadLibraries('waitwise/register');
  const internals = Module as unknown as Internals;
  // A twin moves the lines below it.
  process.setSourceMapsEnabled(true);
  if (hasSoundSyncHooks())
    internals.registerHooks({
      load: (url, context, next) => loadedWithTwins(libraries, url, next(url, context)),
    });
  else Module.register('./async-hook.cjs', pathToFileURL(ownFile()!));

  // Async hooks do not see `require`, and no hook sees what tsx compiles for it.
  const compile = internals.prototype._compile;
  internals.prototype._compile = function (text, path, ...rest): unknown {
    return compile.call(this, withTwins(libraries, text, path) ?? text, path, ...rest);
  };
  // In Node 20.19 and 22.12, `require` of an .mjs file bypasses `_compile`.
  if (internals._extensions['.mjs']?.name === 'loadESMFromCJS')
    internals._extensions['.mjs'] = (module, path) =>
      module._compile(readFileSync(path, 'utf8'), path, 'module');
}
