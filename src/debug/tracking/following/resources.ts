/** Tells of each timer and tick that is made. Only `async_hooks` can. */
import { builtin } from '../../../core/node.js';
import { noop } from '../../../core/promises.js';

/** Node marks each promise with symbols while an async hook or an `AsyncLocalStorage` follows promises. */
function arePromisesTracked(): boolean {
  return Object.getOwnPropertySymbols(Promise.resolve()).length > 0;
}

/**
 * Returns what stops it.
 *
 * An async hook also follows every promise, which would double the cost of debugging. `trackPromises` turns that
 * off, but Node 20 and 22 lack the option. They get their promise hook from `createHook` of `node:v8`, so we stub
 * that function while our hook is enabled, unless other code needs promises followed. Node calls it again whenever
 * another async hook is enabled.
 */
export function followResources(onMade: (type: string, resource: object) => void): () => void {
  const options = {
    init: (_id: number, type: string, _trigger: number, made: object): void => onMade(type, made),
    trackPromises: false,
  };
  const hook = builtin('async_hooks').createHook(options);
  const { promiseHooks } = builtin('v8');
  const { createHook } = promiseHooks;
  try {
    if (!arePromisesTracked()) Reflect.set(promiseHooks, 'createHook', () => noop);
    hook.enable();
  } finally {
    Reflect.set(promiseHooks, 'createHook', createHook);
  }
  return () => void hook.disable();
}
