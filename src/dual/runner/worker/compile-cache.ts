/** Has Node keep the bytecode of the modules that the runner loads, so that the next process starts sooner. */
import type { HostData } from '../../../core/host.js';
import { builtin } from '../../../core/node.js';

let hasTried = false;

/** Whoever can write to the folder can run code as us, and others may have come first to a shared /tmp. */
function privateFolder(): string | undefined {
  const { lstatSync, mkdirSync } = builtin('fs');
  const uid = process.getuid?.();
  const folder = builtin('path').join(builtin('os').tmpdir(), `waitwise-cache-${uid ?? 'user'}`);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const stats = lstatSync(folder);
    // Windows has no uid, and gives each user a temporary folder of their own.
    const isOurs = uid === undefined || (stats.uid === uid && (stats.mode & 0o077) === 0);
    return stats.isDirectory() && isOurs ? folder : undefined;
  } catch {
    return undefined;
  }
}

export function useCompileCache({ isRestricted, isUnderTest }: HostData): void {
  if (hasTried) return;
  hasTried = true;
  const { enableCompileCache } = builtin('module') as {
    enableCompileCache?: (folder: string) => void;
  };
  // Deno would ask for a permission.
  if (enableCompileCache === undefined || isRestricted || 'Deno' in globalThis) return;
  const { NODE_COMPILE_CACHE, NODE_DISABLE_COMPILE_CACHE, NODE_V8_COVERAGE } = process.env;
  // Node obeys the first two by itself. Coverage of cached code is less exact.
  if (NODE_COMPILE_CACHE || NODE_DISABLE_COMPILE_CACHE || NODE_V8_COVERAGE || isUnderTest) return;
  const folder = privateFolder();
  if (folder !== undefined) enableCompileCache(folder);
}
