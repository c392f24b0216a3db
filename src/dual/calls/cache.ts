import { LRUCache } from 'lru-cache';
import { checkCount, checkFunction, checkKeys, checkPeriod } from '../../core/check.js';
import { now } from '../../core/clock.js';
import type { Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { identityOf, keyOf, type Key } from '../../core/values/key.js';
import { SharedResult } from '../../core/waiting/shared-result.js';
import { expireWith } from '../base/deadlines.js';
import type { Form } from '../base/form.js';
import type { CacheOptions } from '../base/option-types.js';
import { mapResult, Pending } from '../base/pending.js';

const DEFAULT_MAX = 1000;

/** One store of results for both modes. Calls in one mode with the same key share one run. */
export class CachedForm implements Form {
  readonly #inner: Form;
  readonly #subject: Subject;
  readonly #keyFor: (self: unknown, args: unknown[]) => Key;
  readonly #ttl: number;
  // Expiry is ours, since lru-cache's own would hold timers and miss fake ones.
  readonly #values: LRUCache<Key, { value: unknown; expires: number }>;
  #runs = new Map<Key, SharedResult<unknown>>();
  readonly #overlapped = new Map<Key, Pending>();

  /** With `usesThis`, each receiver has results of its own. */
  constructor(inner: Form, subject: Subject, options: CacheOptions, usesThis: boolean) {
    checkKeys(options, ['max', 'ttl', 'key'], 'cache');
    const {
      max = DEFAULT_MAX,
      ttl = Infinity,
      key = (...args: unknown[]): unknown => args,
    } = options;
    checkFunction('cache.key', key);
    this.#inner = inner;
    this.#subject = subject;
    this.#ttl = checkPeriod('cache.ttl', ttl);
    // By size, because `max` would allocate room for every entry at once.
    this.#values = new LRUCache({
      maxSize: checkCount('cache.max', max),
      sizeCalculation: () => 1,
    });
    this.#keyFor = (self, args): Key => {
      const own = keyOf((key as (...args: unknown[]) => unknown)(...args));
      return usesThis && Object(self) === self ? `${identityOf(self as object)}.${own}` : own;
    };
  }

  /** Forgets all results, also those of calls that are still running. */
  clear(): void {
    this.#values.clear();
    this.#overlapped.clear();
    this.#runs = new Map();
  }

  async(self: unknown, args: unknown[], signal: AbortSignal | undefined): Promise<unknown> {
    return attempt(() => {
      const key = this.#keyFor(self, args);
      const hit = this.#lookUp(key);
      if (hit !== undefined) return hit.value;
      return (this.#runs.get(key) ?? this.#startRun(key, self, args)).join({ signal });
    });
  }

  // An async call in flight cannot finish while we block, so a sync call runs its own.
  sync(...[self, args, scope, overlap]: Parameters<Form['sync']>): unknown {
    const key = this.#keyFor(self, args);
    const hit = this.#lookUp(key);
    if (hit !== undefined) return hit.value;
    const shared = overlap ? this.#overlapped.get(key) : undefined;
    if (shared !== undefined) {
      const own = new Pending().follow(() => shared);
      expireWith(own, scope);
      return own;
    }
    const result = mapResult(this.#inner.sync(self, args, scope, overlap), this.#keeper(key));
    if (result instanceof Pending) {
      this.#overlapped.set(key, result);
      result.onSettle(() => this.#overlapped.get(key) === result && this.#overlapped.delete(key));
    }
    return result;
  }

  #lookUp(key: Key): { value: unknown } | undefined {
    const entry = this.#values.get(key);
    if (entry === undefined || entry.expires === Infinity || now() < entry.expires) return entry;
    this.#values.delete(key);
    return undefined;
  }

  #keeper(key: Key): (value: unknown) => unknown {
    const runs = this.#runs;
    return (value) => {
      if (runs === this.#runs) this.#values.set(key, { value, expires: now() + this.#ttl });
      return value;
    };
  }

  #startRun(key: Key, self: unknown, args: unknown[]): SharedResult<unknown> {
    const runs = this.#runs;
    const controller = new AbortController();
    const forgetRun = (): void => void (runs.get(key) === run && runs.delete(key));
    const run = new SharedResult(this.#subject, (reason) => {
      if (run.waiting > 0) return;
      // Otherwise a run that hangs would capture every later call with this key.
      forgetRun();
      controller.abort(reason);
    });
    const keep = this.#keeper(key);
    runs.set(key, run);
    this.#inner.async(self, args, controller.signal).then(
      (value) => {
        forgetRun();
        run.resolve(controller.signal.aborted ? value : keep(value));
      },
      (error: unknown) => {
        forgetRun();
        run.reject(error);
      },
    );
    return run;
  }
}
