/** The one place where modifiers are applied, whatever the form: timeout, cache, semaphore, rate. */
import { checkDuration } from '../../core/check.js';
import { observer, type Subject } from '../../core/observer.js';
import { beginWait, linkSignal, type WaitOptions } from '../../core/waiting/cancellation.js';
import { runLimited, toLimits, type Limit, type Limits } from '../../primitives/limit-options.js';
import { scopeFor, type CancelScope } from '../base/cancel-scope.js';
import type { Form } from '../base/form.js';
import type { Mode, Modifiers } from '../base/option-types.js';
import { withCleanUp } from '../base/pending.js';
import { runUnder } from '../blocking/sync-limit.js';
import { CachedForm } from './cache.js';
import { isSyncCall, type CallFlag } from './mode.js';

function limited(inner: Form, limits: Limits, subject: Subject): Form {
  return {
    async: (self, args, signal) =>
      runLimited(limits, () => inner.async(self, args, signal), signal),
    sync(self, args, scope, overlap) {
      const under = (limit: Limit | undefined, run: () => unknown): unknown =>
        limit === undefined ? run() : runUnder(limit, run, subject, scope, overlap);
      return under(limits.semaphore, () =>
        under(limits.rate, () => inner.sync(self, args, scope, overlap)),
      );
    },
  };
}

/** A form with its modifiers. As a step it is a form again, bounded by its caller. */
export class Callable implements Form {
  readonly subject: Subject;
  readonly cache: CachedForm | undefined;
  readonly #form: Form;
  readonly #timeout: number | undefined;

  constructor(form: Form, subject: Subject, modifiers: Modifiers, usesThis = false) {
    const { cache, timeout } = modifiers;
    const limits = toLimits(modifiers, subject.name);
    if (limits !== undefined) form = limited(form, limits, subject);
    if (cache !== undefined && cache !== false) {
      form = this.cache = new CachedForm(form, subject, cache === true ? {} : cache, usesThis);
    }
    this.subject = subject;
    this.#form = form;
    this.#timeout = timeout === undefined ? undefined : checkDuration('timeout', timeout);
  }

  /** A user's call, in the mode of its flag, or else in `mode`. */
  invoke(self: unknown, args: unknown[], flag: CallFlag | undefined, mode: Mode): unknown {
    return isSyncCall(flag, mode)
      ? this.sync(self, args, undefined, false, flag)
      : this.async(self, args, flag?.signal, flag?.timeout);
  }

  async(
    self: unknown,
    args: unknown[],
    signal: AbortSignal | undefined,
    timeout = this.#timeout,
  ): Promise<unknown> {
    if (signal !== undefined || timeout !== undefined)
      return this.#race(self, args, { signal, timeout });
    return observer === undefined
      ? this.#form.async(self, args, undefined)
      : this.#observeAsync(self, args, undefined);
  }

  sync(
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
        scope = scopeFor(this.subject, { signal, timeout }, scope);
    }
    return observer === undefined
      ? this.#form.sync(self, args, scope, overlap)
      : this.#observeSync(self, args, scope, overlap);
  }

  /** Rejects at once when the caller gives up, and tells the form, which may go on. */
  #race(self: unknown, args: unknown[], options: WaitOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      beginWait(options);
      const { signal, stop } = linkSignal(options, this.subject, reject);
      void this.#observeAsync(self, args, signal).finally(stop).then(resolve, reject);
    });
  }

  #observeAsync(self: unknown, args: unknown[], signal: AbortSignal | undefined): Promise<unknown> {
    const span = observer?.hold(this.subject);
    const run = (): Promise<unknown> => this.#form.async(self, args, signal);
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
