/**
 * Reads where the async functions of this thread wait, and what keeps the thread alive. It works in steps, so that
 * a caller can let the event loop turn in between.
 */
import { builtin } from '../../../core/node.js';
import type { Subject } from '../../../core/observer.js';
import type { Caller, Stack } from '../../stacks/frames.js';
import { isHeirOf, isInUse, otherRealms, searchHeap } from '../../stacks/heap-search.js';
import { stackReader } from '../../stacks/probe.js';
import type { PendingAwait } from './await-tracker.js';
import { Chains } from './chains.js';
import type { Openings } from './openings.js';
import { Parties } from './parties.js';
import { readResources, resourcePrototypes } from './resources.js';
import type { Reading, Resource } from './types.js';

const BATCH = 250;
/** Each realm costs one more search of the heap. */
const MOST_REALMS = 4;

export interface ReaderSources {
  /** The prototype of `Subject` in each copy of this package. */
  readonly subjectPrototypes: readonly object[];
  /** What a tracker has kept. Without it, the promises on the heap are read. */
  readonly tracked?: PendingAwait[] | undefined;
  readonly openings: Openings | undefined;
}

/** Ends a step, so that two searches never make one pause. */
const PAUSE: object[] = [];

/** Yields promises, and gets their frames. */
type Steps = Generator<object[], void, Stack[]>;

export class ThreadReader {
  /** The primitives that are in use. They are known after the first step. */
  subjects: Subject[] = [];
  /** The promises that were found on the heap, and for each that has been read the index of its chain. */
  promises: object[] = [];
  readonly chainIndexes: number[] = [];
  readonly #chains = new Chains();
  readonly #gaps: string[] = [];
  readonly #steps: Steps;
  #probed: Stack[] = [];
  #parties = new Parties([]);
  #resources: Resource[] = [];

  constructor(sources: ReaderSources) {
    this.#steps = this.#read(sources);
  }

  /**
   * Reads for about `ms`, after a search of the heap if one is due. Returns whether it has finished. The probes run
   * here and not inside the generator, since they are quicker on a short stack. `below` is the outermost caller.
   */
  step(ms: number, below: Caller = this.step): boolean {
    let next = this.#steps.next(this.#probed);
    for (
      const until = process.uptime() + ms / 1000;
      !next.done;
      next = this.#steps.next(this.#probed)
    ) {
      this.#probed = stackReader.read(next.value, below);
      if (process.uptime() > until || (next.value === PAUSE && ms < Infinity)) return false;
    }
    return true;
  }

  /** What has been read so far. */
  reading(idOf?: (subject: Subject) => number | undefined): Reading {
    const unread = this.promises.length - this.chainIndexes.length + this.#parties.unread;
    return {
      chains: this.#chains.all,
      parties: this.#parties.groups(idOf),
      resources: this.#resources,
      gaps: [
        ...this.#gaps,
        ...(unread > 0 ? [`Time ran out with ${unread} promises unread.`] : []),
      ],
    };
  }

  *#read({ subjectPrototypes, tracked, openings }: ReaderSources): Steps {
    for (const pending of tracked ?? []) this.#chains.add(pending.frames, pending);
    const forResources = resourcePrototypes();
    const found = searchHeap([...subjectPrototypes, ...forResources], tracked === undefined);
    if (found === undefined) this.#gaps.push('The heap cannot be searched without an inspector.');
    const others = this.#takePromises(found ?? []);
    this.subjects = others
      .filter((one): one is Subject => isHeirOf(subjectPrototypes, one))
      .filter(isInUse);
    this.#resources = readResources(others, forResources, (part) => openings?.of(part));
    if (!stackReader.isAvailable) this.#gaps.push('This runtime gives no async stacks.');
    yield* this.#readPromises();

    this.#parties = new Parties(this.subjects);
    yield* this.#parties.read(BATCH);

    const realms = tracked === undefined ? otherRealms() : [];
    if (realms.length > MOST_REALMS)
      this.#gaps.push(`Of ${realms.length} vm contexts, only the ${MOST_REALMS} newest were read.`);
    for (const realm of realms.slice(-MOST_REALMS)) {
      yield PAUSE;
      this.#takePromises(searchHeap([], true, realm) ?? []);
      yield* this.#readPromises();
    }
  }

  /** Returns the rest. */
  #takePromises(found: object[]): object[] {
    const { isPromise } = builtin('util').types;
    const others: object[] = [];
    for (const one of found) (isPromise(one) ? this.promises : others).push(one);
    return others;
  }

  *#readPromises(): Steps {
    const read = this.chainIndexes;
    while (read.length < this.promises.length) {
      const probed = yield this.promises.slice(read.length, read.length + BATCH);
      for (const frames of probed) read.push(this.#chains.add(frames));
    }
  }
}
