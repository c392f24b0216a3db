/** Standing in for an async generator. */

export type IteratorMethod = 'next' | 'return' | 'throw';
export type Steps = Record<IteratorMethod, (value?: unknown) => Promise<IteratorResult<unknown>>>;

/** An object with the three methods of a generator, each made by `make`. */
export function iteratorOf<Step>(
  make: (method: IteratorMethod) => Step,
): Record<IteratorMethod, Step> {
  return { next: make('next'), return: make('return'), throw: make('throw') };
}

/** The methods that `generator` has now, bound to it. */
export function stepsOf(generator: Steps | AsyncGenerator): Steps {
  return iteratorOf((method) => (generator as Steps)[method].bind(generator));
}

export function isAsyncGenerator(value: unknown): value is AsyncGenerator {
  return (
    typeof value === 'object' &&
    (value as AsyncGenerator | null)?.[Symbol.toStringTag as never] === 'AsyncGenerator'
  );
}

/** A promise of `result` through which its generator can also be read, without awaiting it first. */
export function promised(result: unknown, generator: Steps): Promise<unknown> {
  return Object.assign(
    Promise.resolve(result),
    iteratorOf((method) => (value: unknown) => generator[method](value)),
    { [Symbol.asyncIterator]: () => generator },
  );
}

/** The generator that an async generator function has returned, also if it was `promised`. */
export function generatorIn(result: unknown): Steps | undefined {
  return (result as Partial<AsyncIterable<unknown>>)[Symbol.asyncIterator]?.() as Steps | undefined;
}
