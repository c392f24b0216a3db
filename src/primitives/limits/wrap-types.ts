/** The types of `wrap`, as a function and as a decorator of both kinds. */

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

export interface Wrap<Options> extends Decorator {
  // A wrapped dual function can only be awaited.
  <Args extends unknown[], Result>(
    fn: { sync: unknown; async(...args: Args): Promise<Result> },
    options?: Options,
  ): (...args: Args) => Promise<Result>;
  // An async function keeps its own type, and so its generics and overloads.
  <F extends AsyncMethod>(fn: F, options?: Options): F;
  <This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
    options?: Options,
  ): (this: This, ...args: Args) => Promise<Awaited<Result>>;
  (options: Options): Decorator;
}
