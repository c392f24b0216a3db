import { checkFunction } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import type { Facts, Purpose } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import { WAIT_KEYS, type WaitOptions } from '../../core/waiting/wait-options.js';
import {
  amended,
  callersRequest,
  NO_ARGUMENTS,
  toLimiterSettings,
  type LimiterOptions,
  type LimiterSettings,
  type LimitRequest,
} from '../limits/limit-engine.js';
import { PermitPool } from './permit-pool.js';
import type { Permit } from './permit.js';

type Access = NonNullable<Purpose['access']>;

/** A reader takes one permit, and a writer takes them all. There are more than there can be readers. */
const PERMITS = 2 ** 30 - 1;

class LockPool extends PermitPool {
  constructor(settings: LimiterSettings) {
    super('ReadWriteLock', settings, PERMITS, undefined, { needsAll: true });
  }

  get readers(): number {
    return this.used % PERMITS;
  }

  get isWriting(): boolean {
    return this.used === PERMITS;
  }

  protected override describe(): Facts {
    return {
      readers: this.readers,
      isWriting: this.isWriting,
      holding: this.holding,
      waiting: this.waiters.size,
      ...this.waiters.facts,
    };
  }
}

/**
 * Lets in any number of readers, or one writer. It is first come, first served, so a waiting writer holds
 * back later readers. It is not reentrant.
 */
export class ReadWriteLock {
  readonly #pool: LockPool;

  constructor(options?: LimiterOptions) {
    this.#pool = new LockPool(toLimiterSettings(options));
  }

  /** The name that it was given. */
  get name(): string | undefined {
    return this.#pool.subject.name;
  }

  /** How many readers hold it. */
  get readers(): number {
    return this.#pool.readers;
  }

  /** Whether a writer holds it. */
  get isWriting(): boolean {
    return this.#pool.isWriting;
  }

  /** How many readers and writers wait. */
  get waiting(): number {
    return this.#pool.waiters.size;
  }

  /** Runs `fn` beside other readers. `signal` and `timeout` cover only the wait. */
  read<T>(fn: () => T, options?: WaitOptions): Promise<Awaited<T>> {
    return this.#run(fn, options, 'reader') as Promise<Awaited<T>>;
  }

  /** Runs `fn` alone. `signal` and `timeout` cover only the wait. */
  write<T>(fn: () => T, options?: WaitOptions): Promise<Awaited<T>> {
    return this.#run(fn, options, 'writer') as Promise<Awaited<T>>;
  }

  /** Waits for a permit to read. After an abort or timeout, nothing is held. */
  acquireRead(options?: WaitOptions): Promise<Permit> {
    return attempt(() => this.#pool.acquire(this.#request(undefined, options, 'reader')));
  }

  /** Waits for the permit to write. After an abort or timeout, nothing is held. */
  acquireWrite(options?: WaitOptions): Promise<Permit> {
    return attempt(() => this.#pool.acquire(this.#request(undefined, options, 'writer')));
  }

  #run(fn: AnyFunction, options: WaitOptions | undefined, access: Access): Promise<unknown> {
    return attempt(() => {
      checkFunction('fn', fn);
      return this.#pool.call(this.#request(fn, options, access), undefined, NO_ARGUMENTS);
    });
  }

  #request(
    fn: AnyFunction | undefined,
    given: WaitOptions | undefined,
    access: Access,
  ): LimitRequest {
    const request = callersRequest(this.#pool.subject, fn, given, WAIT_KEYS);
    return amended(request, { weight: access === 'writer' ? PERMITS : 1, access });
  }
}
