/** What a worker needs to know of the thread that starts it. */
import { currentHost, type HostData } from '../../core/host.js';
import { builtin } from '../../core/node.js';
import { hasEvalFlag, imports, startDirectory, tsxOrigin } from './flags.js';

interface TestRunners {
  __vitest_worker__?: { filepath?: string };
  [key: symbol]: { state?: { testPath?: string } } | undefined;
}

/** The file that Vitest or Jest is running in this thread. */
export function testFile(): string | undefined {
  const runners = globalThis as unknown as TestRunners;
  if (runners.__vitest_worker__ !== undefined) return runners.__vitest_worker__.filepath ?? '';
  const jest = runners[Symbol.for('$$jest-matchers-object')];
  return jest && (jest.state?.testPath ?? '');
}

/** The scripts that must never be imported again: this thread's, and those of the threads above it. */
export function entryScripts(): string[] {
  const host = currentHost();
  if (host !== undefined) return host.entries;
  const main =
    hasEvalFlag() && builtin('worker_threads').isMainThread ? undefined : process.argv[1];
  return [main, testFile()].flatMap((script) => {
    if (!script) return [];
    const path = builtin('path').resolve(script);
    try {
      // `node app` and a linked command both name the script loosely.
      return [builtin('module').createRequire(path).resolve(path)];
    } catch {
      return [];
    }
  });
}

export function hostData(): HostData {
  const host = currentHost();
  return {
    entries: entryScripts(),
    depth: (host?.depth ?? 0) + 1,
    tsx: tsxOrigin() ?? host?.tsx,
    preloads: host?.preloads ?? imports(),
    startDirectory: startDirectory(),
    argv: [...process.argv],
    isRestricted: process.permission !== undefined,
    isUnderTest: host?.isUnderTest ?? testFile() !== undefined,
  };
}
