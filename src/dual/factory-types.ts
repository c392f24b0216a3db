/** The type of `dual` itself: one overload for each form. */
import type { Source } from '../mapping/types.js';
import type { Mode, ModuleReference, SortOptions } from './base/option-types.js';
import type {
  ClassOptions,
  Dual,
  DualClass,
  DualDefaults,
  DualIterable,
  DualOptions,
  DualStream,
  Facade,
  Flag,
  InMode,
  Resolved,
  Shaped,
  Step,
} from './types.js';

/** The first of three modes that is given. */
type FirstOf<Own, Preset, Natural> = ([Own] extends [never]
  ? [Preset] extends [never]
    ? Natural
    : Preset
  : Own) &
  Mode;

/** Keeps `cache.key` from deciding the parameters. `NoInfer` needs TypeScript 5.4. */
type Fixed<Args extends unknown[]> = [Args][Args extends unknown ? 0 : never];

type Elsewhere = { executor: NonNullable<DualDefaults['executor']> } | { thread: 'worker' };

type InlineOptions<Default extends Mode, Args extends unknown[]> = Omit<
  DualOptions<Default, Args>,
  'module' | 'id' | 'thread' | 'executor'
>;

/** The mode of a plain function after `dual.with(defaults)`: it is async if it runs elsewhere. */
type PlainAfter<Defaults, Before extends Mode> = Defaults extends Elsewhere
  ? 'async'
  : 'executor' extends keyof Defaults
    ? Mode
    : Before;

type PresetAfter<Defaults, Before extends Mode> = Defaults extends {
  default: infer Given extends Mode;
}
  ? Given
  : 'default' extends keyof Defaults
    ? Mode
    : Before;

declare const EXPORTS: unique symbol;

interface Exporting<Exports, Default extends Mode> {
  /** Only in types: it lets `dual.get` find the values behind a dual module. */
  readonly [EXPORTS]?: [Exports, Default];
}

/** The functions of a module, also those inside the objects that it exports. */
export type DualModule<Exports, Default extends Mode = 'async'> = {
  readonly [
    Key in keyof Exports as Exports[Key] extends readonly unknown[]
      ? never
      : Exports[Key] extends object
        ? Key
        : never
  ]: Exports[Key] extends (...args: infer Args) => infer Returned
    ? Dual<Args, Awaited<Returned>, Default>
    : DualModule<Exports[Key], Default>;
} & Exporting<Exports, Default>;

type Across<Real, Value, Default extends Mode> = [Value] extends [
  (...args: infer Args) => infer Returned,
]
  ? Dual<[instance: Facade<Real>, ...Args], Resolved<Returned>, Default>
  : Dual<[instance: Facade<Real>], Awaited<Value>, Default>;

/** The type of `dual`, and of what `dual.with` gives. */
export interface DualFactory<Preset extends Mode = never, Plain extends Mode = 'sync'> {
  /** An async generator: a sync call is a blocking iterator over the runner. */
  <Args extends unknown[], Item, Own extends Mode = never>(
    fn: (...args: Args) => AsyncGenerator<Item, unknown, never>,
    options?: DualOptions<Own, Fixed<Args>>,
  ): DualStream<Args, Item, FirstOf<Own, Preset, 'async'>>;
  /** A generator that waits with `yield* other.step(...args)`: both modes run here. */
  <Args extends unknown[], Result, Own extends Mode = never>(
    fn: (...args: Args) => Generator<Step, Result, unknown>,
    options?: DualOptions<Own, Fixed<Args>>,
  ): Dual<Args, Awaited<Result>, FirstOf<Own, Preset, 'async'>>;
  /** An async function: a sync call runs it on the runner. */
  <Args extends unknown[], Result, Own extends Mode = never>(
    fn: (...args: Args) => PromiseLike<Result>,
    options?: DualOptions<Own, Fixed<Args>>,
  ): Dual<Args, Result, FirstOf<Own, Preset, 'async'>>;
  /** A plain function whose async calls run elsewhere. */
  <Args extends unknown[], Result, Own extends Mode = never>(
    fn: (...args: Args) => Result,
    options: DualOptions<Own, Fixed<Args>> & Elsewhere,
  ): Dual<Args, Result, FirstOf<Own, Preset, 'async'>>;
  /** A plain function: both modes run here. */
  <Args extends unknown[], Result, Own extends Mode = never>(
    fn: (...args: Args) => Result,
    options?: DualOptions<Own, Fixed<Args>>,
  ): Dual<Args, Result, FirstOf<Own, Preset, Plain>>;
  /** A pair: each mode runs its own twin, here. */
  <Args extends unknown[], Result, Own extends Mode = never>(
    twins: { sync: (...args: Args) => Result; async: (...args: Args) => PromiseLike<Result> },
    options?: DualOptions<Own, Fixed<Args>>,
  ): Dual<Args, Result, FirstOf<Own, Preset, 'async'>>;

  /** An async generator whose sync twin is written by the build step: both modes run here. */
  inline<Args extends unknown[], Item, Own extends Mode = never>(
    fn: (...args: Args) => AsyncGenerator<Item, unknown, never>,
    options?: InlineOptions<Own, Fixed<Args>>,
  ): DualStream<Args, Item, FirstOf<Own, Preset, 'async'>>;
  /**
   * An async function whose sync twin is written by the build step, `waitwise/unplugin` or
   * `waitwise/register`. Both modes run here. It may await plain values and calls of dual functions.
   */
  inline<Args extends unknown[], Result, Own extends Mode = never>(
    fn: (...args: Args) => PromiseLike<Result>,
    options?: InlineOptions<Own, Fixed<Args>>,
  ): Dual<Args, Result, FirstOf<Own, Preset, 'async'>>;

  /** A `dual` with these defaults. A number or spec gives each function a limit of its own. */
  with<const Defaults extends DualDefaults>(
    defaults: Defaults,
  ): DualFactory<PresetAfter<Defaults, Preset>, PlainAfter<Defaults, Plain>>;

  /** Every function that a module exports, as a dual function. */
  module<Exports, Own extends Mode = never>(
    specifier: string | URL,
    from: ModuleReference,
    options?: Omit<DualOptions<Own>, 'module' | 'id' | 'executor'>,
  ): DualModule<Exports, FirstOf<Own, Preset, 'async'>>;

  /** A URL needs nothing to resolve against. */
  module<Exports>(url: URL): DualModule<Exports, FirstOf<never, Preset, 'async'>>;

  /** A class whose instances have a mode, which a call's flag overrides. */
  class<Args extends unknown[], Real extends object, Statics, Own extends Mode = never>(
    Class: (new (...args: Args) => Real) & Statics,
    options?: ClassOptions<Own, keyof Real & string>,
  ): DualClass<Args, Real, FirstOf<Own, Preset, 'async'>> & Omit<Statics, 'prototype'>;

  /** Reads a getter or field in the given mode, whatever the instance's own. */
  get<Real, Key extends keyof Real & string>(
    instance: Facade<Real>,
    key: Key,
    flag: Flag<true>,
  ): Awaited<Real[Key]>;
  get<Real, Key extends keyof Real & string>(
    instance: Facade<Real>,
    key: Key,
    flag: Flag<false>,
  ): Promise<Awaited<Real[Key]>>;
  get<Real, Key extends keyof Real & string>(
    instance: Facade<Real>,
    key: Key,
    flag: Flag,
  ): Awaited<Real[Key]> | Promise<Awaited<Real[Key]>>;

  /** Reads a value that a dual module exports. A sync call gets a copy. */
  get<Exports, Key extends keyof Exports & string>(
    module: Exporting<Exports, Mode>,
    key: Key,
    flag: Flag<true>,
  ): Awaited<Exports[Key]>;
  get<Exports, Key extends keyof Exports & string>(
    module: Exporting<Exports, Mode>,
    key: Key,
    flag: Flag<false>,
  ): Promise<Awaited<Exports[Key]>>;
  get<Exports, Default extends Mode, Key extends keyof Exports & string>(
    module: Exporting<Exports, Default>,
    key: Key,
  ): InMode<Default, Awaited<Exports[Key]>>;

  /** A method or getter as a dual function of the instance: `dual.member(C, 'size').sum(instances)`. */
  member<Real, Default extends Mode, Key extends keyof Real & string>(
    Class: Shaped<Real, Default>,
    key: Key,
  ): Across<Real, Real[Key], Default>;

  /** An iterable for both kinds of loop. A function or pair is called afresh for each loop. */
  iterable<Item>(
    source:
      | Source<Item>
      | (() => Source<Item>)
      | { sync: () => Iterable<Item>; async: () => AsyncIterable<Item> },
    options?: DualOptions,
  ): DualIterable<Item>;
  /** The items that pass, lazily, for both kinds of loop. In a blocking loop, an async predicate must be dual. */
  filter<Item>(source: Source<Item>, predicate: (item: Item) => unknown): DualIterable<Item>;
  /** All items in order, for both kinds of loop. A loop first reads the whole source. */
  sorted<Item>(source: Source<Item>, options?: SortOptions<Item>): DualIterable<Item>;

  /**
   * Lets a sync call take a function or a sync iterable, at any depth of its arguments. It stays in this thread, which
   * serves each use of it while it blocks. Arguments, results and errors are copied. An iterable is closed when the call ends.
   */
  proxy<Original extends ((...args: never[]) => unknown) | (Iterable<unknown> & object)>(
    original: Original,
  ): Original;

  /** In a generator, `yield* dual.isSync()` tells the mode. */
  isSync(): Step<boolean>;
  /** In a generator, `yield* dual.all([f.step(1), g.step(2)])` runs the steps at the same time. */
  all<const Steps extends readonly Step[]>(
    steps: Steps,
  ): Step<{
    -readonly [Index in keyof Steps]: Steps[Index] extends Step<infer Result> ? Result : never;
  }>;

  /** Starts the runner now, so that the first sync call does not wait for it. */
  warmUp(): Promise<void>;
  /** Ends the runner. Its calls, instances and iterators fail; the next sync call starts another. */
  shutdown(): Promise<void>;
}
