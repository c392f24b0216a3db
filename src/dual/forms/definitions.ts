/** The form of each kind of definition: where its sync call runs, and where its async call does. */
import { WaitwiseError } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import { attempt, isThenable, noop } from '../../core/promises.js';
import type { AnyFunction } from '../../core/wrappers.js';
import { driveAsync, driveSync } from '../base/drive.js';
import type { Form } from '../base/form.js';
import type { Remote } from '../runner/caller/remote.js';
import { CALL } from '../runner/wire/protocol.js';

function awaiting(fn: AnyFunction): Form['async'] {
  return (self, args) => {
    try {
      return Promise.resolve(fn.apply(self, args));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

/** Passes a sync call's value through, unless it is a promise, which no blocked thread can await. */
export function refusePromise(value: unknown, subject: Subject | string, fix: string): unknown {
  if (!isThenable(value)) return value;
  // The caller gets our error. A second one, unhandled, would end the process.
  value.then(undefined, noop);
  const name = typeof subject === 'string' ? undefined : subject.name;
  throw new WaitwiseError(
    'SYNC_UNSUPPORTED',
    `${subject} returned a promise in a sync call. ${fix}`,
    { name },
  );
}

export function pairForm(sync: AnyFunction, async: AnyFunction, subject: Subject): Form {
  const fix =
    'Declare it with `async`, and compile for ES2017 or later: it is then awaited by default, and sync calls go to the runner.';
  return {
    async: awaiting(async),
    sync: (self, args) => refusePromise(sync.apply(self, args), subject, fix),
  };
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
    sync: (_self, args, scope, overlap) => remote.sync(CALL, args, subject, scope, overlap),
  };
}
