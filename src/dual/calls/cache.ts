import { checkCount, checkFunction, checkKeys, checkPeriod } from '../../core/check.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { andThen, isThenable, type Awaitable } from '../../core/promises.js';
import type { Key } from '../../core/values/key.js';
import { contextSignal, withContextSignal } from '../../core/waiting/call-context.js';
import { CancelScope, scopeOf, timeLeft } from '../../core/waiting/cancel-scope.js';
import { SharedRun } from '../../core/waiting/shared-run.js';
import { pacedAttempt } from '../../core/waiting/time-slice.js';
import { Work } from '../../core/waiting/work.js';
import { noteLoss } from '../base/copy-audit.js';
import { expireWith } from '../base/deadlines.js';
import type { Form } from '../base/form.js';
import type { CacheOptions, Mode } from '../base/option-types.js';
import { Pending } from '../base/pending.js';
import { CacheKeys, type ArgumentWatch } from './cache-key.js';
import { CacheMiss } from './cache-miss.js';
import { RecentlyUsed } from './recently-used.js';
import { SharedScope } from './shared-scope.js';

const DEFAULT_MAX = 1000;

/** What a shared run fails with if its first caller has changed its arguments. The others run their own. */
const CHANGED = /* @__PURE__ */ Symbol('the arguments have changed');

interface Entry {
  readonly value: unknown;
  readonly expires: number;
  readonly onlyFor: Mode | undefined;
}

class AsyncRun extends SharedRun<unknown> {
  /** The function's own outcome, whatever becomes of the callers. */
  outcome!: Promise<unknown>;

  constructor(
    runs: Map<Key, AsyncRun>,
    key: Key,
    subject: Subject,
    readonly miss: CacheMiss,
    readonly scope: CancelScope,
  ) {
    super(runs, key, subject);
  }

  protected override get startedAt(): number | undefined {
    return this.miss.startedAt;
  }

  protected override stop(reason: unknown): void {
    this.miss.end();
    this.scope.cancel(reason);
  }
}

/** One store of results for both modes. Calls in one mode with the same key share one run. */
export class CachedForm implements Form {
  readonly #form: Form;
  readonly #limit: (form: Form) => Form;
  readonly #subject: Subject;
  readonly #keys: CacheKeys;
  readonly #ttl: number;
  // Expiry is ours, since lru-cache's own would hold timers and miss fake ones.
  readonly #values: RecentlyUsed<Key, Entry>;
  /** Replaced by `clear`, by which a run knows that its result is no longer wanted. */
  #runs = new Map<Key, AsyncRun>();
  /** A sync call is in no table, so one during which this has risen keeps no result. */
  #deletions = 0;
  readonly #overlapped = new Map<Key, { result: Pending; scope: SharedScope }>();

  /** `limit` puts a form under the function's `semaphore` and `rate`. */
  constructor(
    form: Form,
    limit: (form: Form) => Form,
    subject: Subject,
    options: CacheOptions,
    usesThis: boolean,
  ) {
    checkKeys(options, ['max', 'ttl', 'key'], 'cache');
    const { max = DEFAULT_MAX, ttl = Infinity, key } = options;
    if (key !== undefined) checkFunction('cache.key', key);
    this.#form = form;
    this.#limit = limit;
    this.#subject = subject;
    this.#keys = new CacheKeys(subject, key as AnyFunction | undefined, usesThis);
    this.#ttl = checkPeriod('cache.ttl', ttl);
    this.#values = new RecentlyUsed(max === Infinity ? max : checkCount('cache.max', max));
  }

  /** Forgets all results, also those of calls that are still running. */
  clear(): void {
    this.#values.clear();
    this.#overlapped.clear();
    this.#runs = new Map();
  }

  /** Forgets the result for these arguments, for every receiver, also that of a call that is still running. */
  delete(args: unknown[]): Awaitable<boolean> {
    return andThen(this.#keys.ofArguments(args), (own) => {
      const known = this.#keys.hasReceivers
        ? [...this.#values.keys(), ...this.#runs.keys(), ...this.#overlapped.keys()]
        : [];
      const keys = [own, ...known.filter((key) => this.#keys.isWithReceiver(key, own))];
      this.#deletions++;
      for (const key of keys) this.#runs.get(key)?.forgetKey();
      for (const key of keys) this.#overlapped.delete(key);
      return keys.filter((key) => this.#values.delete(key)).length > 0;
    });
  }

  /** `timeout` is the one behind `signal`, where that is known. */
  async(
    self: unknown,
    args: unknown[],
    signal: AbortSignal | undefined,
    timeout?: number,
  ): Promise<unknown> {
    const call = (key: Key, earlyWatch?: ArgumentWatch): unknown => {
      signal?.throwIfAborted();
      const hit = this.#lookUp(key, 'async');
      if (hit !== undefined) return hit.value;
      if (earlyWatch?.check() || contextSignal(args)?.aborted)
        return this.#alone(self, args, signal);
      const known = this.#runs.get(key);
      if (known?.suits({ signal, timeout })) {
        return this.#join(known, args, signal, () => this.#alone(self, args, signal));
      }
      const miss = this.#miss('async', self, earlyWatch ?? this.#keys.watch(self, args, key));
      const run = new AsyncRun(this.#runs, key, this.#subject, miss, new CancelScope());
      run.scope.work = new Work();
      const own = run.scope.signal;
      // Joined before it starts, since the function may make the same call again.
      const result = this.#join(run, args, signal, () => run.outcome);
      this.#follow(run, key, this.#limit(miss.form).async(self, withContextSignal(args, own), own));
      return result;
    };
    return pacedAttempt(() => {
      const key = this.#keys.async(self, args);
      if (!isThenable(key)) return call(key);
      const watch = this.#keys.watch(self, args);
      return key.then((known) => call(known, watch));
    });
  }

  // An async call in flight cannot finish while we block, so a sync call runs its own.
  sync(self: unknown, args: unknown[], scope: CancelScope | undefined, overlap: boolean): unknown {
    const key = this.#keys.sync(self, args);
    const hit = this.#lookUp(key, 'sync');
    if (hit !== undefined) return hit.value;
    const known = overlap ? this.#overlapped.get(key) : undefined;
    if (known?.scope.takesCallers) {
      known.scope.add(scope);
      return this.#share(known.result, scope, () =>
        this.#limit(this.#form).sync(self, args, scope, true),
      );
    }
    if (!overlap) return this.#runSync(key, self, args, scope, undefined);
    const shared = { result: new Pending(), scope: new SharedScope() };
    shared.scope.add(scope);
    const outcome = this.#runSync(key, self, args, shared.scope, shared.result);
    if (!(outcome instanceof Pending)) return outcome;
    this.#overlapped.set(key, shared);
    shared.result.onSettle(
      () => this.#overlapped.get(key) === shared && this.#overlapped.delete(key),
    );
    return this.#share(outcome, scope, () => outcome);
  }

  #lookUp(key: Key, mode: Mode): Entry | undefined {
    const entry = this.#values.get(key);
    if (entry === undefined || (entry.onlyFor ?? mode) !== mode) return undefined;
    if (entry.expires !== Infinity && now() >= entry.expires) return void this.#values.delete(key);
    if (entry.onlyFor !== undefined) noteLoss();
    return entry;
  }

  #miss(mode: Mode, self: unknown, watch: ArgumentWatch | undefined): CacheMiss {
    return new CacheMiss(this.#form, mode, watch, this.#keys.dependsOn(self));
  }

  #store(key: Key, value: unknown, { onlyFor }: CacheMiss): void {
    this.#values.set(key, { value, expires: now() + this.#ttl, onlyFor });
  }

  #alone(self: unknown, args: unknown[], signal: AbortSignal | undefined): Promise<unknown> {
    signal?.throwIfAborted();
    return this.#limit(this.#form).async(self, args, signal);
  }

  /** A caller whose context aborts no longer keeps the run going, but keeps its worker until that ends. */
  #join(
    run: AsyncRun,
    args: unknown[],
    own: AbortSignal | undefined,
    ifChanged: () => Promise<unknown>,
    timeout?: number,
  ): Promise<unknown> {
    const context = contextSignal(args);
    // The run does not end with one caller, but it counts as the work of each.
    run.scope.work?.countAs(scopeOf(own)?.work);
    const signal = own && context ? AbortSignal.any([own, context]) : (own ?? context);
    return run.join({ signal, timeout }).catch((reason: unknown) => {
      if (reason === CHANGED) return ifChanged();
      return context?.aborted ? run.outcome : Promise.reject(reason);
    });
  }

  #follow(run: AsyncRun, key: Key, outcome: Promise<unknown>): void {
    const { miss } = run;
    const runs = this.#runs;
    miss.hasWaited = true;
    run.outcome = outcome;
    outcome.then(
      (value) => {
        if (!miss.end()) return run.reject(CHANGED);
        if (run.isListed && runs === this.#runs) this.#store(key, value, miss);
        run.resolve(value);
      },
      (error: unknown) => run.reject(miss.end() ? error : CHANGED),
    );
  }

  /** With `shared`, it overlaps, and that is settled for the calls that join it. */
  #runSync(
    key: Key,
    self: unknown,
    args: unknown[],
    scope: CancelScope | undefined,
    shared: Pending | undefined,
  ): unknown {
    const [runs, deletions] = [this.#runs, this.#deletions];
    const miss = this.#miss('sync', self, this.#keys.watch(self, args, key));
    const runScope = contextSignal(args) && new CancelScope();
    const own = runScope ? withContextSignal(args, runScope.signal) : args;
    const end = (ok: boolean, outcome: unknown): void => {
      const isTrue = miss.end();
      if (
        isTrue &&
        ok &&
        runs === this.#runs &&
        deletions === this.#deletions &&
        !(outcome instanceof Promise)
      )
        this.#store(key, outcome, miss);
      shared?.settle(ok && isTrue, isTrue ? outcome : CHANGED);
    };
    let result: unknown;
    // While a blocked thread waits for a limit, it runs the callbacks of other calls.
    miss.hasWaited = this.#limit !== unlimited;
    try {
      result = this.#limit(miss.form).sync(self, own, scope, shared !== undefined);
    } catch (error) {
      end(false, error);
      throw error;
    }
    if (result instanceof Promise) {
      // A plain function has returned it, and later calls are async ones.
      const run = new AsyncRun(runs, key, this.#subject, miss, runScope ?? new CancelScope());
      this.#follow(run, key, result);
      const timeout = Math.ceil(Math.max(0, timeLeft(scope)));
      return this.#join(run, args, scope?.callersSignal, () => run.outcome, timeout);
    }
    if (result instanceof Pending) result.onSettle(end);
    else end(true, result);
    return result;
  }

  /** One caller's view of a shared result, which ends at its own deadline. */
  #share(shared: Pending, scope: CancelScope | undefined, ifChanged: () => unknown): Pending {
    const own = new Pending();
    shared.onSettle((ok, outcome) =>
      outcome === CHANGED && !own.isSettled ? own.follow(ifChanged) : own.settle(ok, outcome),
    );
    expireWith(own, scope);
    return own;
  }
}

export function unlimited(form: Form): Form {
  return form;
}
