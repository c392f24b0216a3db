/** The transform as a plugin for each bundler. */
import type * as Unplugin from 'unplugin';
import { requirePeer } from '../core/peers.js';
import { installOptions, loadLibraries } from './libraries.js';
import { SCRIPT_FILE, transform } from './transform.js';

const ENTRY = 'waitwise/unplugin';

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
      const output = transform(libraries, text, pathOf(id));
      if (output === undefined) return undefined;
      const map = output.generateMap({ hires: 'boundary', includeContent: true });
      return {
        code: output.toString(),
        map: JSON.parse(map.toString()) as Unplugin.SourceMapCompact,
      };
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
  return plugins().esbuild();
}

/** The plugin for webpack. */
export function webpack(): { apply(compiler: unknown): void } {
  return plugins().webpack();
}
