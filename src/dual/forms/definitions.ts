/** The form of each kind of definition: where its sync call runs, and where its async call does. */
import type { AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { attempt, isThenable } from '../../core/promises.js';
import type { Form } from '../base/form.js';
import { Pending } from '../base/pending.js';
import { noteRunnerFailure } from '../base/sync-only.js';
import { driveAsync, driveSync } from '../generators/drive.js';
import type { Remote } from '../runner/caller/remote.js';
import { CALL } from '../runner/wire/protocol.js';

export function awaiting(fn: AnyFunction): Form['async'] {
  return (self, args) => {
    try {
      return Promise.resolve(fn.apply(self, args));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

export function pairForm(sync: AnyFunction, async: AnyFunction): Form {
  return {
    async: awaiting(async),
    syncSide: sync,
    sync(self, args) {
      const result = sync.apply(self, args);
      return isThenable(result) ? Promise.resolve(result) : result;
    },
    promiseFix:
      'Declare it with `async`, and compile for ES2017 or later: it is then awaited by default, and sync calls go to the runner.',
  };
}

/** Nothing tells whether a plain function returns a promise, until it has run. */
export function plainForm(fn: AnyFunction): Form {
  const seen: Form['seen'] = {};
  function watched(this: unknown, ...args: unknown[]): unknown {
    const result = fn.apply(this, args);
    seen!.returnsPromise ??= isThenable(result);
    return result;
  }
  return { ...pairForm(watched, watched), seen };
}

export function generatorForm(fn: AnyFunction): Form {
  return {
    async: (self, args, signal) =>
      attempt(() => driveAsync(fn.apply(self, args) as Generator, signal)),
    sync(self, args, scope, overlap) {
      const routine = fn.apply(self, args) as Generator;
      return driveSync(routine, routine.next(), scope, overlap);
    },
  };
}

/** Sync calls go to the runner. So do async ones, unless there is a function to run `here`. */
export function runnerForm(remote: Remote, subject: Subject, here: AnyFunction | undefined): Form {
  return {
    async:
      here === undefined
        ? (_self, args, signal) => remote.async(CALL, args, subject, signal)
        : awaiting(here),
    sync(_self, args, scope, overlap) {
      if (here === undefined) return remote.sync(CALL, args, subject, scope, overlap);
      try {
        const result = remote.sync(CALL, args, subject, scope, overlap);
        if (overlap && result instanceof Pending)
          result.onSettle((ok, outcome) => ok || noteRunnerFailure(outcome));
        return result;
      } catch (error) {
        throw noteRunnerFailure(error);
      }
    },
    elsewhere: here === undefined ? ['sync', 'async'] : ['sync'],
  };
}
