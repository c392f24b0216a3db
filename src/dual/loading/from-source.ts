/** Rebuilds a function or class from its source text, and explains it when that is not enough. */
import { WorkerError } from '../../core/errors.js';
import { builtin } from '../../core/node.js';
import { evaluateAt } from './evaluate.js';
import type { Target } from './target.js';

type SourceTarget = Extract<Target, { by: 'source' }>;

// What tsc, tsx, esbuild, Babel and vitest put into the text of a function. Vitest also rewrites what is
// imported, to a path from the project's root or to one behind "/@fs".
const HELPERS = `const __require = require,
  __importStar = (module) => (module.__esModule ? module : { ...module, default: module }),
  __toESM = __importStar,
  _interopRequireWildcard = __importStar,
  __importDefault = (module) => (module?.__esModule ? module : { default: module }),
  _interopRequireDefault = __importDefault,
  __name = (value, name) => Object.defineProperty(value, 'name', { value: name, configurable: true }),
  __vite_ssr_dynamic_import__ = (id, options) => {
    const path = id.startsWith('/@fs/') ? id.slice(4) : process.cwd() + id;
    return import(id.startsWith('/') && require('fs').existsSync(path) ? require('url').pathToFileURL(path) : id, options);
  };`.replaceAll('\n', '');

/** Istanbul counts with `cov_x().s[1]++`. In a worker, that goes nowhere. */
function preludeFor(source: string): string {
  const counters = new Set(source.match(/\bcov_\w+(?=\(\))/g));
  const sink = '() => ({ f: {}, s: {}, b: new Proxy({}, { get: () => ({}) }), t: {} })';
  return HELPERS + [...counters].map((name) => `const ${name} = ${sink};`).join('');
}

/** Whether the functions stand in `file` as they are. Undefined if it cannot be read, or has changed since the start. */
export function isVerbatim(file: string, functions: unknown[]): boolean | undefined {
  const { readFileSync, statSync } = builtin('fs');
  const bare = (text: string): string => text.replace(/\s+/g, '');
  try {
    if (statSync(file).mtimeMs > Date.now() - 1000 * process.uptime()) return undefined;
    const text = bare(readFileSync(file, 'utf8'));
    return functions.every((fn) => text.includes(bare(String(fn))));
  } catch {
    return undefined;
  }
}

function notSelfContained(
  { label, fix }: SourceTarget,
  problem: string,
  cause?: unknown,
): WorkerError {
  return new WorkerError(
    'NOT_SELF_CONTAINED',
    `${label} ${problem}.\n${fix}`,
    cause === undefined ? {} : { cause },
  );
}

export function fromSource(target: SourceTarget): unknown {
  const { source, file } = target;
  if (/\{\s*\[native code]\s*}$/.test(source)) {
    throw notSelfContained(target, 'is bound or native, so it has no source to send');
  }
  try {
    return evaluateAt(file, source, preludeFor(source));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw explain(target, error);
  }
  try {
    // The text of a method is no expression by itself.
    return Object.values(evaluateAt(file, `{${source}}`, preludeFor(source)) as object)[0];
  } catch (error) {
    const outer = /import\.meta|#\w+/.exec(source)?.[0];
    throw notSelfContained(target, outer ? usesOuter(outer) : 'does not compile by itself', error);
  }
}

function usesOuter(name: string): string {
  return `uses "${name}", which is defined outside it`;
}

/** Turns the `ReferenceError` of a missing outer variable into an error that names the fix. */
export function explain(target: Target | undefined, error: unknown): unknown {
  if (target?.by !== 'source' || !(error instanceof ReferenceError)) return error;
  const name = /^(\S+) is not defined$/.exec(error.message)?.[1];
  if (name === undefined || !target.source.includes(name)) return error;
  // Test runners and CommonJS builds turn an imported `db` into `someModule.db`.
  const isModuleObject =
    /^(__vite_ssr_import_\d+__|__vi_import_\d+__|import_\w+|\w+__WEBPACK_IMPORTED_MODULE_\d+__)$/.test(
      name,
    );
  const imported = isModuleObject
    ? new RegExp(`${name}\\.([\\w$]+)`).exec(target.source)?.[1]
    : undefined;
  const shown =
    name === '__vite_ssr_import_meta__'
      ? 'import.meta'
      : imported === 'default'
        ? name
        : (imported ?? name);
  return notSelfContained(target, usesOuter(shown), error);
}
