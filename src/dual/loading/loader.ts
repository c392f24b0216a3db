/** Finds the function that a `Target` describes, in a runner or an executor's worker. */
import { messageOf, WorkerError } from '../../core/errors.js';
import type { Host, HostData, Registered } from '../../core/host.js';
import { builtin } from '../../core/node.js';
import { plain, quote } from '../../core/text.js';
import { becomeHost } from './become-host.js';
import { guardEntries } from './entry-guard.js';
import { exportOf, importFrom } from './evaluate.js';
import { fromSource, isVerbatim } from './from-source.js';
import type { Target } from './target.js';
import { fixFor, hasAddedTsx, importModule, prepareFor, type Namespace } from './typescript.js';

export type Loaded = (...args: unknown[]) => unknown;

/** What to import, and from where. Of a source's own imports, only a TypeScript extension matters. */
function placeOf(target: Target): [specifier: string, file: string] {
  if (target.by === 'module') return [target.url, builtin('url').fileURLToPath(target.url)];
  if (target.by === 'export') return [target.specifier, target.file];
  return [/\.[cm]?tsx?(?=['"`])/.exec(target.source)?.[0] ?? '', target.file];
}

export class Loader {
  readonly #host: Host;
  /** A promise while it loads. Once it has, calls start without a wait, and so in order. */
  readonly #modules = new Map<string, { namespace: Namespace } | Promise<void>>();
  #isGuarded = false;

  constructor(data: HostData, watchPermitTable?: Host['watchPermitTable']) {
    this.#host = { ...data, loading: new Set(), registry: new Map(), watchPermitTable };
    becomeHost(this.#host);
  }

  /** Calls `use` with the function: at once, unless its module or a preload has yet to load. */
  with(target: Target, use: (fn: Loaded) => unknown): unknown {
    if (
      target.by === 'source' &&
      this.#host.preloads.length === 0 &&
      !/import|require/.test(target.source)
    )
      return use(fromSource(target) as Loaded);
    const [specifier, file] = placeOf(target);
    const key = `${file}\0${specifier}`;
    let state = this.#modules.get(key);
    if (state === undefined) this.#modules.set(key, (state = this.#load(key, target)));
    if (state instanceof Promise) return state.then(() => this.with(target, use));
    if (target.by !== 'export')
      return use((target.by === 'module' ? this.#find(target) : fromSource(target)) as Loaded);
    return use(exportOf(state.namespace, target));
  }

  /** Readies this thread for importing, and imports the target's module if it has one. */
  async #load(key: string, target: Target): Promise<void> {
    const [specifier, file] = placeOf(target);

    this.#host.loading.add(specifier);
    try {
      await prepareFor(specifier, file, this.#host, target.by !== 'source');
      const start = builtin('path').join(this.#host.startDirectory, '/');
      for (const preload of this.#host.preloads) await importFrom(start, preload);
      if (!this.#isGuarded) guardEntries(this.#host.entries);
      this.#isGuarded = true;
      this.#modules.set(key, {
        namespace: target.by === 'source' ? {} : await importModule(file, specifier),
      });
    } catch (cause) {
      this.#modules.delete(key);
      const detail = messageOf(cause)
        .replaceAll(specifier, () => plain(specifier))
        .split('\n')
        .map(plain)
        .join('\n');
      const message = `the worker could not load ${target.by === 'source' ? 'its preloads' : plain(specifier)} for ${target.label}: ${detail}${fixFor(specifier, cause)}${target.by === 'module' ? target.fix : ''}`;
      throw new WorkerError('WORKER_LOAD_FAILED', message, { cause });
    } finally {
      this.#host.loading.delete(specifier);
    }
  }

  #find({
    url,
    label,
    identity,
    count,
    isRewritten,
    fix,
  }: Extract<Target, { by: 'module' }>): unknown {
    const all = this.#host.registry.get(url) ?? [];
    const ordered = all.filter((entry) => entry.index >= 0);
    const { isUnderTest } = this.#host;
    // Then the two threads' sources differ, though both come from one file.
    const rewritten =
      isUnderTest ||
      hasAddedTsx(this.#host) ||
      (isRewritten &&
        isVerbatim(
          builtin('url').fileURLToPath(url),
          ordered.map(({ value }) => value),
        ) === true);
    const isSame = (entry: Registered): boolean => {
      if (identity.id !== undefined) return entry.id === identity.id;
      if (entry.index !== identity.index || identity.index < 0 || ordered.length > count)
        return false;
      return (
        entry.exact === identity.exact ||
        (rewritten && entry.loose === identity.loose && ordered.length === count)
      );
    };
    const matches = all.filter(isSame);
    if (matches.length === 1) return matches[0]!.value;
    const problem =
      identity.id === undefined
        ? 'Create it in the top-level code of that module, the same way in every thread, or give it an { id }.'
        : `Importing that module must create exactly one function with the id ${quote(identity.id)}, but it created ${matches.length}.`;
    throw new WorkerError(
      'FUNCTION_NOT_FOUND',
      `the worker imported ${url} but cannot tell for certain which function is ${label}.\n${problem}${fix}`,
    );
  }
}
