/** The module that `module.register` loads, on a thread of its own. */
import type { LoadHook } from 'node:module';
import { loadedWithTwins } from './node-source.js';

export const load: LoadHook = async (url, context, next) =>
  loadedWithTwins(url, await next(url, context));
