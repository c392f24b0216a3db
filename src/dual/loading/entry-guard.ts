/** Keeps a worker from running the program's entry script a second time. */
import { builtin } from '../../core/node.js';
import { noop } from '../../core/promises.js';
import { compilingModule } from './evaluate.js';

const PROBLEM =
  "it imports the program's entry script, whose side effects must not run twice. " +
  'Move what it needs from there into a module of its own';

const SHORT_FILE = 20_000;

/** Makes importing or requiring any of the entry scripts fail in this thread. */
export function guardEntries(entries: string[]): void {
  const modules = builtin('module');
  const refuse = (): never => {
    throw new Error(PROBLEM);
  };
  for (const entry of entries) {
    const stub = Object.defineProperty(new modules.Module(entry), 'exports', { get: refuse });
    modules.createRequire(entry).cache[entry] = Object.assign(stub, {
      filename: entry,
      loaded: true,
    });
    takePlaceOf(entry);
  }
}

/**
 * Puts a stub that only throws into the cache of ES modules, under the entry script's name. `require` caches the stub
 * without running it, because it has a top-level `await`. A module hook would slow every import, and before
 * Node 22.15 it would cost a thread.
 */
function takePlaceOf(entry: string): void {
  const exports = possibleExports(entry).map((name) => `_ as "${name}"`);
  const source = `let _; export { ${exports} }; throw new Error(${JSON.stringify(PROBLEM)}); await 0;`;
  const { emitWarning } = process;
  // Node 22.12 calls this experimental.
  process.emitWarning = noop;
  try {
    compilingModule(entry)._compile(source, entry, 'module');
  } catch {
    // This error is expected: `require` refuses a module with a top-level `await`.
  } finally {
    process.emitWarning = emitWarning;
  }
}

/**
 * The words of the entry script, among which are the names of its exports. The stub must export each, or Node would
 * report a missing export in place of our error. In a long file, only the heads of export statements are read.
 */
function possibleExports(entry: string): string[] {
  try {
    const text = builtin('fs').readFileSync(entry, 'utf8');
    const parts = text.length <= SHORT_FILE ? [text] : (text.match(/\bexport\b[^=(;]*/g) ?? []);
    return [...new Set(`default ${parts.join(' ')}`.match(/[\w$]+/g))];
  } catch {
    return [];
  }
}
