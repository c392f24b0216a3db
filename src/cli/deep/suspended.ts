/**
 * Finds each suspended async function in the graph of a heap, and the functions that await it.
 *
 * A pending promise has a list of reactions. The handler of an `await` is a closure whose context holds the
 * generator object of the suspended call. Any other reaction leads on to the promises that depend on it: its own, or
 * those in its handler's context, as for `resolve` and `Promise.all`.
 */
import type { HeapGraph } from './heap-graph.js';

/** A chain of `then` that is longer than this hides its caller. */
const MOST_STEPS = 1000;
/** Only one caller is shown, and it is chosen among the first few that await a promise. */
const MOST_REACTIONS = 10;

interface Onward {
  readonly awaiters: SuspendedCall[];
  readonly dependants: number[];
}

export interface SuspendedCall {
  /** The nodes of its generator object, and of the promise that it awaits. */
  readonly generator: number;
  readonly awaited: number;
  /** It is that promise's only handler, so a probe of the promise gives its line. */
  readonly isAlone: boolean;
}

export class Suspended {
  /** By their generators. */
  readonly calls = new Map<number, SuspendedCall>();
  readonly #graph: HeapGraph;
  readonly #generators: Set<number>;
  readonly #promises: Set<number>;
  readonly #onward = new Map<number, Onward>();

  constructor(graph: HeapGraph) {
    this.#graph = graph;
    this.#generators = new Set(graph.nodesWith('parameters_and_registers'));
    this.#promises = new Set(graph.nodesWith('reactions_or_result'));
    for (const awaited of this.#promises) {
      const reactions = this.#reactionsOf(awaited);
      for (const reaction of reactions) {
        const generator = this.#awaiterOf(reaction);
        if (generator !== undefined)
          this.calls.set(generator, { generator, awaited, isAlone: reactions.length === 1 });
      }
    }
  }

  /** The nearest calls that await the result of `call`, through any promises in between. */
  callersOf({ generator }: SuspendedCall): SuspendedCall[] {
    // An async generator's promise lies in the request of its reader.
    const promises = new Set(this.#promisesIn(generator, 'system / AsyncGeneratorRequest'));
    const callers: SuspendedCall[] = [];
    for (const promise of promises) {
      if (promises.size > MOST_STEPS) break;
      const { awaiters, dependants } = this.#onwardFrom(promise);
      callers.push(...awaiters);
      for (const next of dependants) promises.add(next);
    }
    return callers;
  }

  /** The name and file of the call's function. `code` is the same for all calls of one function. */
  functionOf({ generator }: SuspendedCall): {
    code: number | undefined;
    name: string;
    file: string;
  } {
    const graph = this.#graph;
    const fn = graph.follow(generator, 'function');
    const code = graph.follow(fn, 'shared');
    const file = graph.follow(graph.follow(code, 'script', 'script_or_debug_info'), 'name');
    return { code, name: graph.nameOf(fn!), file: file === undefined ? '' : graph.nameOf(file) };
  }

  /** Many calls may lead to one promise that many others await, so each promise is looked at once. */
  #onwardFrom(promise: number): Onward {
    let onward = this.#onward.get(promise);
    if (onward !== undefined) return onward;
    this.#onward.set(promise, (onward = { awaiters: [], dependants: [] }));
    for (const reaction of this.#reactionsOf(promise).slice(-MOST_REACTIONS)) {
      const awaiter = this.#awaiterOf(reaction);
      if (awaiter !== undefined) onward.awaiters.push(this.calls.get(awaiter)!);
      else
        for (const holder of [reaction, ...this.#contextsOf(reaction)])
          onward.dependants.push(...this.#promisesIn(holder, 'system / PromiseCapability'));
    }
    return onward;
  }

  /** What V8's own fields of a node lead to. The variables of a closure have other kinds of edge. */
  #fieldsOf(node: number): number[] {
    return this.#graph.edgesOf(node).flatMap(({ type, to }) => (type === 'hidden' ? to : []));
  }

  #promisesIn(node: number, wrapper: string): number[] {
    return this.#fieldsOf(node)
      .flatMap((field) => (this.#graph.nameOf(field) === wrapper ? this.#fieldsOf(field) : field))
      .filter((field) => this.#promises.has(field));
  }

  #reactionsOf(promise: number): number[] {
    const isReaction = (node: number | undefined): node is number =>
      node !== undefined && this.#graph.nameOf(node) === 'system / PromiseReaction';
    const reactions: number[] = [];
    let reaction = this.#graph.follow(promise, 'reactions_or_result');
    for (; isReaction(reaction); reaction = this.#fieldsOf(reaction).find(isReaction))
      reactions.push(reaction);
    return reactions;
  }

  /**
   * The contexts of a reaction's handlers. A built-in function is skipped: its context is the whole realm's, and
   * holds no promise of this chain.
   */
  #contextsOf(reaction: number): number[] {
    return this.#fieldsOf(reaction)
      .flatMap((field) => this.#graph.follow(field, 'context') ?? [])
      .filter((context) => !this.#graph.nameOf(context).includes('NativeContext'));
  }

  #awaiterOf(reaction: number): number | undefined {
    return this.#contextsOf(reaction)
      .map((context) => this.#graph.follow(context, 'extension'))
      .find((node) => node !== undefined && this.#generators.has(node));
  }
}
