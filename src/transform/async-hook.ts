/** The module that `module.register` loads, on a thread of its own. */
import type { InitializeHook, LoadHook } from 'node:module';
import { importLibraries, type Libraries } from './libraries.js';
import { loadedWithTwins } from './node-source.js';

let libraries: Libraries | undefined;

export const initialize: InitializeHook = async () => {
  libraries = await importLibraries();
};

export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context);
  // The libraries themselves pass through this hook.
  return libraries === undefined ? loaded : loadedWithTwins(libraries, url, loaded);
};
