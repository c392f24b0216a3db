/** Works out how another thread can find a function: by its module, or by its source. */
import { wrongType } from '../../core/check.js';
import { WorkerError } from '../../core/errors.js';
import { currentHost, type Identity } from '../../core/host.js';
import { builtin, isNode } from '../../core/node.js';
import type { Subject } from '../../core/observer.js';
import { isBundled } from '../../core/stack.js';
import { quote } from '../../core/text.js';
import type { ModuleReference } from '../base/option-types.js';
import { calledFrom, callerFile, isEvalName } from './call-sites.js';
import { entryScripts } from './environment.js';
import { isVerbatim } from './from-source.js';
import type { Target } from './target.js';

interface ModuleRecord {
  count: number;
  exact: number;
  loose: number;
  /** Differs when a test runner or a reload evaluates the module again. */
  meta: object | undefined;
  /** The first function to take each id. */
  ids: Map<string, Function>;
  /** The others, in order. */
  functions: Function[];
}

const moduleRecords = /* @__PURE__ */ new Map<string, ModuleRecord>();

const PASS_MODULE =
  'Pass { module: import.meta } so that the sync runner can import its module, which must not be the entry script. In CommonJS, pass __filename.';
const MOVE_OUT =
  'Its module is the entry script, a test file or a bundle, which the sync runner never imports. Move it to a ' +
  'module of its own, outside any bundle, or make it self-contained: pass values as arguments, and use import() inside it.';

const EMPTY_META =
  'Its import.meta has no url, as a build for CommonJS leaves it. In that build, pass __filename, or have the bundler define import.meta as __filename.';

const IN_A_BUNDLE =
  'It is in a bundle, which the sync runner cannot import. Move it to a module of its own, outside the bundle, and call ' +
  "that with dual.module('./file.js', absolutePath). Or make it self-contained: pass values as arguments, and use import(/* webpackIgnore: true */ name) inside it.";

/** A bundler may leave `import.meta.url` or `__filename` pointing at a file that is not there. */
export function existingFile(url: string | undefined): string | undefined {
  const file = url && builtin('url').fileURLToPath(url);
  try {
    return file && builtin('fs').existsSync(file) ? file : undefined;
  } catch {
    return file;
  }
}

/** Whether `fn`, which `file` has defined, came out of a bundler. */
function isInBundle(fn: Function, file: string): boolean {
  return (
    isBundled() ||
    /[\\/]\.next[\\/]/.test(file) ||
    /__(webpack|turbopack)_|__WEBPACK_/i.test(String(fn))
  );
}

/** The URL of a module that is a file. A bundle's `import.meta` may have none. */
export function urlOf(module: ModuleReference): string | undefined {
  if (module instanceof URL) return urlOf(module.href);
  if (typeof module === 'object' && module !== null)
    return module.url?.startsWith('file:') ? module.url : undefined;
  if (typeof module === 'string' && module.startsWith('file:')) return module;
  // Where there is no file, `__filename` is such a name. So it is for an ES module in a worker under Jest.
  if (typeof module === 'string' && isEvalName(module) && !builtin('path').isAbsolute(module)) {
    return currentHost()?.isUnderTest ? urlOf(callerFile()) : undefined;
  }
  if (typeof module === 'string' && builtin('path').isAbsolute(module))
    return builtin('url').pathToFileURL(module).href;
  throw wrongType('module', 'import.meta, a file URL or an absolute path', module);
}

function fixWithoutFile(module: ModuleReference | undefined): string {
  const isCommonJsModule = 'exports' in Object(module);
  if (module === undefined || isCommonJsModule) return PASS_MODULE;
  const isEmpty = typeof module === 'object' && !(module instanceof URL) && !module.url;
  return isEmpty ? EMPTY_META : MOVE_OUT;
}

function hash(seed: number, text: string): number {
  for (let i = 0; i < text.length; i++) seed = Math.imul(seed ^ text.charCodeAt(i), 16_777_619);
  return Math.imul(seed, 16_777_619);
}

function identify(
  fn: Function,
  label: string,
  url: string,
  module: ModuleReference,
  id: string | undefined,
): [Identity, ModuleRecord] {
  const meta =
    typeof module === 'object' && ('dirname' in module || 'resolve' in module) ? module : undefined;
  let record = moduleRecords.get(url);
  if (
    record === undefined ||
    (meta !== undefined && record.meta !== undefined && record.meta !== meta)
  ) {
    moduleRecords.set(
      url,
      (record = { count: 0, exact: 1, loose: 1, meta, ids: new Map(), functions: [] }),
    );
  }
  // A function that a callback makes, or a factory for another module, comes in an order that we cannot know.
  const file = builtin('url').fileURLToPath(url);
  const isLate = calledFrom(file) === 'function';
  if (id !== undefined && !record.ids.has(id)) record.ids.set(id, fn);
  if (isLate || id !== undefined) return [{ id, index: -1, exact: 0, loose: 0 }, record];
  record.functions.push(fn);
  record.loose = hash(record.loose, `${label}/${fn.length}`);
  record.exact = hash(record.exact, `${label}/${String(fn).replace(/\s+/g, '')}`);
  return [{ id, index: record.count++, exact: record.exact, loose: record.loose }, record];
}

/** Call it when `fn` is defined. It returns what describes `fn` once a worker is needed. */
export function locate(
  fn: Function,
  subject: Subject,
  module: ModuleReference | undefined,
  id: string | undefined,
): () => Target {
  if (!isNode()) return () => builtin('worker_threads') as never;
  const label = `${subject}`;
  const url = module === undefined ? undefined : urlOf(module);
  const bySource = (file: string, fix: string): Target => ({
    by: 'source',
    label,
    source: Function.prototype.toString.call(fn),
    file,
    fix: isInBundle(fn, file) ? IN_A_BUNDLE : fix,
  });
  if (url === undefined) {
    const file = callerFile();
    return () => bySource(file, fixWithoutFile(module));
  }

  const caller = callerFile();
  const [identity, record] = identify(fn, label, url, module!, id);
  const host = currentHost();
  if (host !== undefined && (identity.index >= 0 || id !== undefined)) {
    host.registry.set(url, [...(host.registry.get(url) ?? []), { ...identity, value: fn }]);
  }
  return () => {
    const file = existingFile(url);
    if (file === undefined || entryScripts().includes(file))
      return bySource(file ?? caller, MOVE_OUT);
    if (id !== undefined && record.ids.get(id) !== fn) {
      throw new WorkerError(
        'FUNCTION_NOT_FOUND',
        `${label} has the id ${quote(id)} of another function in ${url}. Give each its own.`,
        subject,
      );
    }
    if (host?.loading.has(url)) {
      const message = `${label} is called in sync mode by the top-level code of its own module, which the runner must import first. Make that call from another module.`;
      throw new WorkerError('WORKER_LOAD_FAILED', message, subject);
    }
    return {
      by: 'module',
      label,
      url,
      identity,
      count: record.count,
      isRewritten: isVerbatim(file, record.functions) === false,
      fix: isInBundle(fn, caller) ? `\n${IN_A_BUNDLE}` : '',
    };
  };
}
