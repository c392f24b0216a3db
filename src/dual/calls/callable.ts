/** The one place where modifiers are applied, whatever the form: timeout, cache, semaphore, rate. */
import { checkDuration } from '../../core/check.js';
import { observer, type Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { beginWait, type WaitOptions } from '../../core/waiting/wait-options.js';
import {
  noteLimits,
  runLimited,
  toLimits,
  type Limit,
  type Limits,
} from '../../primitives/limit-options.js';
import { CancelScope, syncScope, scopeOf } from '../../core/waiting/cancel-scope.js';
import type { Form } from '../base/form.js';
import type { Modifiers } from '../base/option-types.js';
import { mapResult, withCleanUp } from '../base/pending.js';
import { refusePromise } from '../base/refuse-promise.js';
import { runUnder } from '../blocking/sync-limit.js';
import { CachedForm, unlimited } from './cache.js';
import { isSyncCall, type CallFlag, type DefaultMode } from './mode.js';

function limited(inner: Form, limits: Limits, subject: Subject): Form {
  return {
    async: (self, args, signal) =>
      runLimited(limits, () => inner.async(self, args, signal), { signal }),
    sync(self, args, scope, overlap) {
      const under = (limit: Limit | undefined, run: () => unknown): unknown =>
        limit === undefined ? run() : runUnder(limit, run, subject, scope, overlap);
      return under(limits.semaphore, () =>
        under(limits.rate, () => inner.sync(self, args, scope, overlap)),
      );
    },
  };
}

/** Counts an async call as its caller's work, from when all limits have let it start until its function settles. */
function counted(inner: Form): Form {
  const async: Form['async'] = (self, args, signal) => {
    const work = scopeOf(signal)?.work;
    if (work === undefined) return inner.async(self, args, signal);
    work.begin();
    const outcome = inner.async(self, args, signal);
    return outcome.finally(() => work.end());
  };
  return { ...inner, async };
}

/** A form with its modifiers. As a step it is a form again, bounded by its caller. */
export class Callable implements Form {
  readonly subject: Subject;
  readonly cache: CachedForm | undefined;
  /** Set for a plain function. */
  readonly seen: Form['seen'];
  /** Set if no modifier stands between a sync call and the user's function. */
  readonly syncSide: Form['syncSide'];
  readonly #form: Form;
  readonly #timeout: number | undefined;
  readonly #refusePromise: ((value: unknown) => unknown) | undefined;

  constructor(form: Form, subject: Subject, modifiers: Modifiers, usesThis = false) {
    const { cache = false, timeout } = modifiers;
    const { promiseFix } = form;
    const limits = toLimits(modifiers, subject.name);
    const limit = limits ? (inner: Form): Form => limited(inner, limits, subject) : unlimited;
    const isBare = limits === undefined && cache === false && timeout === undefined;
    this.syncSide = isBare && !form.countsItself ? form.syncSide : undefined;
    if (!form.countsItself) form = counted(form);
    if (cache !== false) {
      this.cache = new CachedForm(form, limit, subject, cache === true ? {} : cache, usesThis);
    }
    noteLimits(subject, limits);
    this.subject = subject;

    this.seen = form.seen;
    this.#form = this.cache ?? limit(form);
    this.#timeout = timeout === undefined ? undefined : checkDuration('timeout', timeout);
    if (promiseFix !== undefined) {
      this.#refusePromise = (value): unknown =>
        value instanceof Promise ? refusePromise(value, subject, promiseFix) : value;
    }
  }

  /** A user's call, in the mode of its flag, or else in `mode`. */
  invoke(self: unknown, args: unknown[], flag: CallFlag | undefined, mode: DefaultMode): unknown {
    if (mode === 'natural' && flag === undefined) return this.natural(self, args);
    return isSyncCall(flag, mode)
      ? this.sync(self, args, undefined, false, flag)
      : this.async(self, args, flag?.signal, flag?.timeout);
  }

  /** A call of a plain function that gives what the function does: a value, or a promise. */
  natural(self: unknown, args: unknown[], scope?: CancelScope, overlap = false): unknown {
    if (this.seen!.returnsPromise) return this.async(self, args, undefined);
    const timeout = this.#timeout;
    const result = this.#syncOrPromise(self, args, scope, overlap);
    if (timeout === undefined) return result;
    return mapResult(result, (value) =>
      value instanceof Promise
        ? new CancelScope({ timeout }, this.subject).race(() => value)
        : value,
    );
  }

  async(
    self: unknown,
    args: unknown[],
    signal: AbortSignal | undefined,
    timeout = this.#timeout,
  ): Promise<unknown> {
    if (signal !== undefined || timeout !== undefined)
      return this.#raceCall(self, args, { signal, timeout });
    return observer === undefined
      ? this.#form.async(self, args, undefined)
      : this.#observeAsync(self, args, undefined, undefined);
  }

  sync(
    self: unknown,
    args: unknown[],
    scope: CancelScope | undefined,
    overlap: boolean,
    options?: WaitOptions,
  ): unknown {
    const result = this.#syncOrPromise(self, args, scope, overlap, options);
    return this.#refusePromise === undefined ? result : mapResult(result, this.#refusePromise);
  }

  /** Like `sync`, but it lets through a promise that the function returns. */
  #syncOrPromise(
    self: unknown,
    args: unknown[],
    scope: CancelScope | undefined,
    overlap: boolean,
    options?: WaitOptions,
  ): unknown {
    if (options !== undefined || this.#timeout !== undefined) {
      beginWait(options);
      const { signal, timeout = this.#timeout } = options ?? {};
      if (signal !== undefined || timeout !== undefined)
        scope = syncScope({ signal, timeout }, this.subject, scope);
    }
    return observer === undefined
      ? this.#form.sync(self, args, scope, overlap)
      : this.#observeSync(self, args, scope, overlap);
  }

  /** Rejects at once when the caller gives up, and tells the work, which may go on. */
  #raceCall(self: unknown, args: unknown[], options: WaitOptions): Promise<unknown> {
    return attempt(() => {
      beginWait(options);
      const scope = new CancelScope(options, this.subject);
      return scope.race(() => this.#observeAsync(self, args, scope.signal, options.timeout));
    });
  }

  #observeAsync(
    self: unknown,
    args: unknown[],
    signal: AbortSignal | undefined,
    timeout: number | undefined,
  ): Promise<unknown> {
    const span = observer?.hold(this.subject);
    const run = (): Promise<unknown> =>
      this.cache?.async(self, args, signal, timeout) ?? this.#form.async(self, args, signal);
    return span === undefined ? run() : span.run(run).finally(() => span.end());
  }

  #observeSync(
    self: unknown,
    args: unknown[],
    scope: CancelScope | undefined,
    overlap: boolean,
  ): unknown {
    const span = observer!.hold(this.subject, { blocking: true });
    return withCleanUp(
      () => span.run(() => this.#form.sync(self, args, scope, overlap)),
      () => span.end(),
    );
  }
}
