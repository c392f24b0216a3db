/** Makes Node put each file that it loads through the transform. */
import Module, { type LoadFnOutput } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ownFile } from '../core/stack.js';
import { loadedWithTwins, withTwins } from './node-source.js';

type SyncLoad = (url: string, context: object) => LoadFnOutput;

interface Internals {
  registerHooks(hooks: { load(url: string, context: object, next: SyncLoad): LoadFnOutput }): void;
  prototype: { _compile(text: string, path: string, ...rest: unknown[]): unknown };
}

/** Before these releases, a sync `load` hook breaks CommonJS files for programs that also have async hooks. */
function hasSoundSyncHooks(): boolean {
  const [major, minor] = process.versions.node.split('.').map(Number) as [number, number];
  return major >= 26 || minor >= ({ 22: 23, 24: 12, 25: 1 }[major] ?? Infinity);
}

export function registerTransform(): void {
  const internals = Module as unknown as Internals;
  // A twin moves the lines below it.
  process.setSourceMapsEnabled(true);
  if (hasSoundSyncHooks())
    internals.registerHooks({
      load: (url, context, next) => loadedWithTwins(url, next(url, context)),
    });
  else Module.register('./async-hook.cjs', pathToFileURL(ownFile()!));

  // Async hooks do not see `require`, and no hook sees what tsx compiles for it.
  const compile = internals.prototype._compile;
  internals.prototype._compile = function (text, path, ...rest): unknown {
    return compile.call(this, withTwins(text, path) ?? text, path, ...rest);
  };
}
