/** The key of a cached call, and whether its arguments stay true to it while the call runs. */
import { isDual, type AnyFunction } from '../../core/functions/wrappers.js';
import type { Subject } from '../../core/observer.js';
import { andThen, isThenable, type Awaitable } from '../../core/promises.js';
import { identityOf, keyOf, type Key } from '../../core/values/key.js';
import { withoutContext } from '../../core/waiting/call-context.js';
import { refusePromise } from '../base/refuse-promise.js';

function keyOfArguments(value: unknown): Key {
  return keyOf(Array.isArray(value) ? withoutContext(value) : value);
}

export class CacheKeys {
  readonly #subject: Subject;
  readonly #custom: AnyFunction | undefined;
  readonly #usesThis: boolean;
  #isAsync = false;

  /** With `usesThis`, each receiver has results of its own. */
  constructor(subject: Subject, custom: AnyFunction | undefined, usesThis: boolean) {
    this.#subject = subject;
    this.#custom = custom;
    this.#usesThis = usesThis;
  }

  get hasReceivers(): boolean {
    return this.#usesThis;
  }

  /** The key of a call without a receiver. It is worked out at once if it can be. */
  ofArguments(args: unknown[]): Awaitable<Key> {
    return isDual(this.#custom) ? this.sync(undefined, args) : this.async(undefined, args);
  }

  /** Whether `key` is `own` with some receiver. */
  isWithReceiver(key: Key, own: Key): boolean {
    return typeof key === 'string' && key.endsWith(`/${own}`);
  }

  dependsOn(self: unknown): boolean {
    return this.#usesThis && self !== undefined;
  }

  sync(self: unknown, args: unknown[]): Key {
    const custom = this.#custom;
    if (custom === undefined) return this.#spell(self, args);
    const key = isDual(custom) ? custom.sync(...args) : custom(...args);
    if (!isThenable(key)) return this.#spell(self, key);
    const fix = 'Wrap it in dual(), or await the call.';
    return refusePromise(key, `the cache.key of ${this.#subject}`, fix) as never;
  }

  async(self: unknown, args: unknown[]): Awaitable<Key> {
    const custom = this.#custom;
    const key = custom === undefined ? args : custom(...args);
    this.#isAsync ||= isThenable(key);
    return andThen(key, (value) => this.#spell(self, value));
  }

  /** Starts watching the arguments of a call, whose key is given if it is known yet. */
  watch(self: unknown, args: unknown[], key?: Key): ArgumentWatch | undefined {
    if (withoutContext(args).every((arg) => Object(arg) !== arg)) return undefined;
    const custom = this.#custom;
    // A key that takes time cannot tell how the arguments are at one moment.
    if (this.#isAsync || isDual(custom)) return new ArgumentWatch(() => keyOfArguments(args));
    return new ArgumentWatch(() => this.sync(self, args), key);
  }

  #spell(self: unknown, value: unknown): Key {
    const own = keyOfArguments(value);
    if (!this.dependsOn(self)) return own;
    return `${Object(self) === self ? `#${identityOf(self as object)}` : keyOf(self)}/${own}`;
  }
}

/**
 * A function gets its caller's own objects, which that caller may change before the call has ended.
 * The result is then not that of the key.
 */
export class ArgumentWatch {
  readonly #readKey: () => Key;
  #expected: Key | undefined;
  #hasChanged = false;

  constructor(readKey: () => Key, key?: Key) {
    this.#readKey = readKey;
    this.#expected = key ?? this.#read();
  }

  /** Whether they were found changed, now or earlier. */
  check(): boolean {
    return (this.#hasChanged ||= this.#read() !== this.#expected);
  }

  get hasChanged(): boolean {
    return this.#hasChanged;
  }

  /** Takes them as they are now. What a function does to them before its first `await` is part of its work. */
  accept(): void {
    this.#expected = this.#read();
  }

  #read(): Key | undefined {
    try {
      return this.#readKey();
    } catch {
      return undefined;
    }
  }
}

/** Whether a result may depend on the receiver, which must then be a part of its key. */
export function usesThis(fn: unknown): boolean {
  return /\b(this|super)\b/.test(`${fn}`);
}
