/**
 * Reads which async functions wait for a pending promise, and on which lines, with nothing noted beforehand.
 *
 * V8 gives an error that is made in a promise handler its `at async` frames by following the promises that
 * depend on that handler. So a probe is a promise with a handler that makes an error, and with the target as
 * its dependant. `then` asks the probe's species for that dependant, and the species returns the target.
 * Nothing is attached to the target, so an unhandled rejection stays one.
 *
 * The handler needs a microtask. It belongs to a `vm` context with a queue of its own, which we can run at
 * any time: in `snapshot()`, in a blocked thread, and at exit.
 *
 * V8 follows no promise that has two handlers, and a function that does not `await` leaves no frame.
 */
import type { Script } from 'node:vm';
import { shared } from '../../core/copies.js';
import { builtin } from '../../core/node.js';
import { noop } from '../../core/promises.js';
import { frameOf, newFrameOf, type Caller, type StackFrame } from './frames.js';
import { noteRealmOf } from './source-hooks.js';

/** Runs in the context of the probes. */
interface Probes {
  /** A target is a promise, or the function that resolves one. */
  start(target: object, found: NodeJS.CallSite[][], index: number, below: Caller): void;
  sitesHere(): NodeJS.CallSite[];
}

/** The name of the probes' context, by which a search of the heap leaves it out. */
export const PROBE_CONTEXT = 'waitwise probes';

// The limit also counts some frames of whoever asks. The handler returns a thenable that never settles, or
// promise hooks would take the target for a promise whose handler runs. So a resolving function is never called.
const PROBES = `
Error.stackTraceLimit = 300;
Error.prepareStackTrace = (_error, sites) => sites;
const [settled, never, noop] = [Promise.resolve(), { then() {} }, () => {}];
let dependant;
function Species(executor) {
  executor(noop, noop);
  return dependant;
}
const prototype = { constructor: { [Symbol.species]: Species } };
({
  start(target, found, index, below) {
    const probe = settled.then(() => {
      const holder = {};
      Error.captureStackTrace(holder, below);
      found[index] = holder.stack;
      return never;
    });
    if (typeof target === 'function') return void probe.then(target);
    dependant = target;
    Promise.prototype.then.call(Object.setPrototypeOf(probe, prototype));
    dependant = undefined;
  },
  sitesHere: () => new Error().stack,
})`;

async function awaitIt(promise: Promise<unknown>): Promise<void> {
  await promise;
}

interface Engine {
  readonly probes: Probes;
  readonly context: object;
  /** Running it runs the microtasks of the context. */
  readonly emptyScript: Script;
}

class StackReader {
  /** Promise hooks see the probes too, and must leave them out. */
  isReading = false;
  /** Null where probes do not work. */
  #engine: Engine | null | undefined;

  /** This leans on V8, and not on a standard. So it is tried once. */
  get isAvailable(): boolean {
    if (this.#engine === undefined) this.#start();
    return this.#engine !== null;
  }

  /**
   * For each promise, the frames that await it, innermost first. None for one that has settled. The function that
   * resolves a promise can stand for it.
   *
   * Each probe also takes the running stack, at about a microsecond for each frame. The frames inside the call of
   * `below` cost half of that.
   */
  read(promises: readonly object[], below: Caller = this.read): StackFrame[][] {
    if (promises.length === 0 || !this.isAvailable) return promises.map(() => []);
    const { probes, context, emptyScript } = this.#engine!;
    const found = promises.map((): NodeJS.CallSite[] => []);
    this.isReading = true;
    try {
      promises.forEach((promise, n) => probes.start(promise, found, n, below));
      emptyScript.runInContext(context);
    } finally {
      this.isReading = false;
    }
    return found.map((sites, n) => {
      const awaiting = [...sites].filter((site) => site.isAsync());
      if (awaiting.length > 0) noteRealmOf(promises[n]!);
      return awaiting.map(frameOf);
    });
  }

  /** The frames of the running code. Unlike our own `Error`, that of the probes is never frozen. */
  framesHere(): StackFrame[] {
    return this.isAvailable ? [...this.#engine!.probes.sitesHere()].map(frameOf) : [];
  }

  /** The frame for a place in a function that no probe reaches. Lines and columns count from 0. */
  frameAt(filename: string, lineOffset: number, columnOffset: number): StackFrame | undefined {
    if (!this.isAvailable) return undefined;
    // A source map is applied only to V8's own frames, so an error is made at that place.
    const script = new (builtin('vm').Script)('new Error().stack', {
      filename,
      lineOffset,
      columnOffset,
    });
    const [site] = script.runInContext(this.#engine!.context) as NodeJS.CallSite[];
    return newFrameOf(site!);
  }

  #start(): void {
    this.isReading = true;
    try {
      const vm = builtin('vm');
      const context = vm.createContext({}, { name: PROBE_CONTEXT, microtaskMode: 'afterEvaluate' });
      const probes = vm.runInContext(PROBES, context, { filename: 'node:probes' }) as Probes;
      this.#engine = { probes, context, emptyScript: new vm.Script('') };
      const sample = new Promise(noop);
      void awaitIt(sample);
      if (this.read([sample])[0]!.length === 0) this.#engine = null;
    } catch {
      this.#engine = null;
    } finally {
      this.isReading = false;
    }
  }
}

export const stackReader = /* @__PURE__ */ shared('stackReader', () => new StackReader());
