/** What the worker does for each request, and the objects that it keeps for its caller. */
import { ClosedError, warn } from '../../../core/errors.js';
import { attempt } from '../../../core/promises.js';
import {
  disposeOf,
  fieldsOfInstance,
  instantiate,
  type Constructor,
  type Instance,
} from '../../base/real-instance.js';
import { driveAsync, isGenerator } from '../../generators/drive.js';
import { wholeIterator, type WholeIterator } from '../../generators/whole-iterator.js';
import type { Loaded, Loader } from '../../loading/loader.js';
import type { Target } from '../../loading/target.js';
import {
  ASYNC_ITERATOR,
  CALL,
  CONSTRUCT,
  DELETE,
  DISPOSE,
  GET,
  ITERATE,
  ITERATE_METHOD,
  METHOD,
} from '../wire/protocol.js';

interface Kept {
  readonly object: Instance;
  readonly origin: Target | undefined;
  readonly isIterator: boolean;
}

export class Operations {
  readonly #loader: Loader;
  readonly #targets = new Map<number, Target>();
  readonly #functions = new Map<number, Loaded>();
  readonly #kept = new Map<number, Kept>();

  constructor(loader: Loader) {
    this.#loader = loader;
  }

  define(target: number, where: Target): void {
    this.#targets.set(target, where);
  }

  /** The function or class that a request goes back to. */
  originOf(op: number, target: number): Target | undefined {
    return op <= CONSTRUCT ? this.#targets.get(target) : this.#kept.get(target)?.origin;
  }

  isItself(op: number, target: number, result: unknown): boolean {
    return op > CONSTRUCT && result !== undefined && result === this.#kept.get(target)?.object;
  }

  /** Drops an object whose owner is gone. An unfinished iterator still runs its `finally`. */
  forget(handle: number): void {
    const kept = this.#kept.get(handle);
    this.#kept.delete(handle);
    if (!kept?.isIterator) return;
    attempt(kept.object.return as Loaded).catch((error: unknown) =>
      warn(`${kept.origin?.label} failed to close`, error),
    );
  }

  perform(op: number, target: number, args: unknown[]): unknown {
    if (op > CONSTRUCT) return this.#onObject(op, target, args);
    const fn = this.#functions.get(target);
    if (fn !== undefined) return op === CALL ? fn(...args) : this.#create(op, target, fn, args);
    return this.#load(op, target, args);
  }

  #load(op: number, target: number, args: unknown[]): unknown {
    return this.#loader.with(this.#targets.get(target)!, (fn) => {
      this.#functions.set(target, fn);
      return this.perform(op, target, args);
    });
  }

  #create(op: number, target: number, fn: Loaded, [handle, ...rest]: unknown[]): unknown {
    const origin = this.#targets.get(target);
    if (op === ITERATE) return this.#keepIterator(handle, fn(...rest), origin);
    const [cached, ...args] = rest;
    const object = instantiate(fn as unknown as Constructor, args, cached as string[]);
    this.#kept.set(handle as number, { object, origin, isIterator: false });
    return fieldsOfInstance(object);
  }

  #keepIterator(handle: unknown, iterator: unknown, origin: Target | undefined): void {
    const object = wholeIterator(iterator as WholeIterator);
    this.#kept.set(handle as number, { object, origin, isIterator: true });
  }

  #onObject(op: number, handle: number, args: unknown[]): unknown {
    const kept = this.#kept.get(handle);
    if (kept === undefined) throw new ClosedError('the object was disposed, or could not be made');
    const { object, origin } = kept;
    const invoke = ([key, ...rest]: unknown[]): unknown =>
      (object[key === ASYNC_ITERATOR ? Symbol.asyncIterator : (key as string)] as Loaded)(...rest);
    switch (op) {
      case METHOD: {
        const result = invoke(args);
        return isGenerator(result) ? driveAsync(result, undefined) : result;
      }
      case ITERATE_METHOD:
        return this.#keepIterator(args[0], invoke(args.slice(1)), origin);
      case GET:
        return object[args[0] as string];
      case DELETE:
        return delete object[args[0] as string];
      case DISPOSE:
        this.#kept.delete(handle);
        return disposeOf(object, args[1] === true);
      default:
        return void (object[args[0] as string] = args[1]);
    }
  }
}
