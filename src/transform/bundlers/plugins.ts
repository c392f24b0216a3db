/**
 * The transform as a plugin for each bundler. Two of them do without unplugin. Its adapter for esbuild overrides the
 * build's own `loader` option, and before version 3 its adapter for webpack drops our source map.
 */
import { dirname, join } from 'node:path';
import type * as Unplugin from 'unplugin';
import { requirePeer } from '../../core/peers.js';
import { ownFile } from '../../core/stack.js';
import { installOptions, loadLibraries } from '../libraries.js';
import { SCRIPT_FILE } from '../transform.js';
import { esbuildPlugin } from './esbuild.js';
import { ENTRY, transformWithMap } from './with-map.js';

interface WebpackCompiler {
  options: { module: { rules: unknown[] } };
}

const pathOf = (id: string): string => id.replace(/\?.*/s, '');

function plugins(): Unplugin.UnpluginInstance<undefined, false> {
  const libraries = loadLibraries(ENTRY, 'unplugin');
  const { createUnplugin } = requirePeer<typeof Unplugin>(
    'unplugin',
    ENTRY,
    installOptions('unplugin'),
  );
  return createUnplugin(() => ({
    name: 'waitwise',
    // Before a compiler can turn `await` into something else.
    enforce: 'pre',
    transformInclude: (id) => SCRIPT_FILE.test(pathOf(id)),
    transform(text, id) {
      const output = transformWithMap(libraries, text, pathOf(id));
      if (output === undefined) return undefined;
      const map = JSON.parse(output.map.toString()) as Unplugin.SourceMapCompact;
      return { code: output.code, map };
    },
  }));
}

/** The plugin for Vite and Vitest. */
export function vite(): { name: string } {
  return plugins().vite();
}

/** The plugin for Rollup. List it before any that compiles. */
export function rollup(): { name: string } {
  return plugins().rollup();
}

/** The plugin for esbuild. */
export function esbuild(): { name: string; setup(build: unknown): void } {
  return esbuildPlugin(loadLibraries(ENTRY));
}

/** The plugin for webpack. */
export function webpack(): { apply(compiler: unknown): void } {
  // A missing peer is named now, and not once for each file.
  loadLibraries(ENTRY);
  const loader = join(dirname(ownFile()!), 'webpack-loader.cjs');
  return {
    apply(compiler) {
      const { rules } = (compiler as WebpackCompiler).options.module;
      rules.unshift({ enforce: 'pre', test: SCRIPT_FILE, loader });
    },
  };
}
