/** The types of `wrap`, as a function and as a decorator of both kinds. */
import type { AcquireOptions } from './limit-engine.js';

// oxlint-disable-next-line no-explicit-any -- only `any` lets a constraint match every method
type AsyncMethod = (this: any, ...args: any[]) => Promise<unknown>;

// oxlint-disable-next-line no-explicit-any -- as above
type GeneratorMethod = (this: any, ...args: any[]) => AsyncGenerator<unknown, unknown, never>;

export interface Decorator {
  <F extends AsyncMethod>(method: F, context: ClassMethodDecoratorContext): F;
  <F extends AsyncMethod>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F>,
  ): TypedPropertyDescriptor<F>;
  <F extends GeneratorMethod>(method: F, context: ClassMethodDecoratorContext): F;
  <F extends GeneratorMethod>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F>,
  ): TypedPropertyDescriptor<F>;
}

// oxlint-disable-next-line no-explicit-any -- a decorator's options are typed before its method is known
type Unknowable = any;

/**
 * The options of `wrap`. Each of `signal`, `timeout`, `weight` and `priority` may be a function. It gets the `this`
 * and the arguments of each call, in the caller's async context. What it throws rejects that call.
 */
export type WrapOptions<
  Args extends unknown[] = Unknowable[],
  This = Unknowable,
  Options = AcquireOptions,
> = {
  [Name in keyof Options]: Name extends 'signal' | 'timeout' | 'weight' | 'priority'
    ? Options[Name] | ((this: This, ...args: Args) => Options[Name])
    : Options[Name];
};

/** The options of `wrap` on a keyed limit. `key` gives the key of each call. */
export type KeyedWrapOptions<
  Key,
  Args extends unknown[] = Unknowable[],
  This = Unknowable,
  Options = AcquireOptions,
> = WrapOptions<Args, This, Options> & { key: (this: This, ...args: Args) => Key };

interface DualLike<Args extends unknown[], Result> {
  sync: unknown;
  async(...args: Args): Promise<Result>;
}

export interface Wrap<Options> extends Decorator {
  // A wrapped dual function can only be awaited.
  <Args extends unknown[], Result>(
    fn: DualLike<Args, Result>,
    options?: Options | WrapOptions<Same<Args>, unknown, Options>,
  ): (...args: Args) => Promise<Result>;
  // An async function keeps its own type, and so its generics and overloads.
  <F extends AsyncMethod>(
    fn: F,
    options?: Options | WrapOptions<Parameters<F>, ThisParameterType<F>, Options>,
  ): F;
  <This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
    options?: Options | WrapOptions<Same<Args>, Same<This>, Options>,
  ): (this: This, ...args: Args) => Promise<Awaited<Result>>;
  (options: Options | WrapOptions<Unknowable[], Unknowable, Options>): Decorator;
}

export interface KeyedWrap<Key, Options> {
  <Args extends unknown[], Result>(
    fn: DualLike<Args, Result>,
    options: KeyedWrapOptions<Key, Same<Args>, unknown, Options>,
  ): (...args: Args) => Promise<Result>;
  <F extends AsyncMethod>(
    fn: F,
    options: KeyedWrapOptions<Key, Parameters<F>, ThisParameterType<F>, Options>,
  ): F;
  <This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
    options: KeyedWrapOptions<Key, Same<Args>, Same<This>, Options>,
  ): (this: This, ...args: Args) => Promise<Awaited<Result>>;
  (options: KeyedWrapOptions<Key, Unknowable[], Unknowable, Options>): Decorator;
}

/** `NoInfer`, which TypeScript 5.2 lacks. An option that reads one argument must not shorten the function's list. */
type Same<T> = [T][T extends unknown ? 0 : never];
