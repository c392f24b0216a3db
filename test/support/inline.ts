import ts from 'typescript-5.2';
import * as waitwise from 'waitwise';
import { loadLibraries } from '../../src/transform/libraries.js';
import { transform } from '../../src/transform/transform.js';

const libraries = loadLibraries('the tests');

/** The text after the build step, or undefined if that leaves it alone. */
export const withTwins = (text, path = 'app.ts') => transform(libraries, text, path)?.toString();

/** TypeScript 5.2 fails on some valid programs: it takes `f() << await (g<T>()` for a list of types. */
export function compilesWithoutTwins(source) {
  try {
    return Boolean(new Function(ts.transpile(source, { module: 'commonjs', target: 'es2022' })));
  } catch {
    return false;
  }
}

/** Builds TypeScript that has `dual` in scope, and gives a function from its globals to its exports. */
export function compile(source) {
  const text = `import { dual } from 'waitwise'; ${source}`;
  // Not by esbuild, which reads a line that opens with a bracket after `await n++` as a part of it.
  const code = ts.transpile(withTwins(text) ?? text, { module: 'commonjs', target: 'es2022' });
  return (globals = {}) => {
    const exports = {};
    new Function('exports', 'require', ...Object.keys(globals), code)(
      exports,
      () => waitwise,
      ...Object.values(globals),
    );
    return exports;
  };
}

/** What a call comes to: its value, or its error. */
export async function outcomeOf(call) {
  try {
    return { value: await call() };
  } catch (error) {
    return { error };
  }
}
