/** Keeps a worker from running the program's entry script a second time. */
import { builtin } from '../../core/node.js';

const PROBLEM =
  "it imports the program's entry script, whose side effects must not run twice. " +
  'Move what it needs from there into a module of its own';

/** Makes importing or requiring any of the entry scripts fail in this thread. */
export function guardEntries(entries: string[]): void {
  const modules = builtin('module');
  const urls = entries.map((entry) => builtin('url').pathToFileURL(entry).href);
  const refuse = (): never => {
    throw new Error(PROBLEM);
  };
  for (const entry of entries) {
    const stub = Object.defineProperty(new modules.Module(entry), 'exports', { get: refuse });
    modules.createRequire(entry).cache[entry] = Object.assign(stub, {
      filename: entry,
      loaded: true,
    });
  }

  type Resolve = (specifier: string, context: object) => { url: string };
  const { registerHooks } = modules as { registerHooks?: (hooks: object) => void };
  if (registerHooks !== undefined) {
    const resolve = (specifier: string, context: object, next: Resolve): { url: string } => {
      const found = next(specifier, context);
      return urls.includes(found.url) ? refuse() : found;
    };
    return registerHooks({ resolve });
  }
  // Before Node 22.15 a hook costs a thread, so it is kept for when something could import the entry.
  if (!entries.some(mayBeImported)) return;
  const hook = `export async function resolve(specifier, context, next) {
    const found = await next(specifier, context);
    if (${JSON.stringify(urls)}.includes(found.url)) throw new Error(${JSON.stringify(PROBLEM)});
    return found;
  }`;
  modules.register(`data:text/javascript,${encodeURIComponent(hook)}`);
}

function mayBeImported(entry: string): boolean {
  try {
    return /\bexport\b/.test(builtin('fs').readFileSync(entry, 'utf8'));
  } catch {
    return false;
  }
}
