/** The transform as a plugin for esbuild. */
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Loader, Plugin } from 'esbuild';
import type { Libraries } from '../libraries.js';
import { SCRIPT_FILE } from '../transform.js';
import { transformWithMap } from './with-map.js';

/** Whether the build reads the file as code, and not as text or an asset. In esbuild, the longest extension counts. */
function isCode(path: string, loaders: Record<string, Loader> = {}): boolean {
  const [extension] = Object.keys(loaders)
    .filter((one) => path.endsWith(one))
    .toSorted((a, b) => b.length - a.length);
  return extension === undefined || /^([jt]sx?|default)$/.test(loaders[extension]!);
}

export function esbuildPlugin(libraries: Libraries): Plugin {
  return {
    name: 'waitwise',
    setup({ onLoad, initialOptions }) {
      onLoad({ filter: SCRIPT_FILE, namespace: 'file' }, async ({ path, with: attributes }) => {
        if (attributes?.type !== undefined || !isCode(path, initialOptions.loader))
          return undefined;
        const output = transformWithMap(libraries, await readFile(path, 'utf8'), path);
        if (output === undefined) return undefined;
        const { code, map } = output;
        // esbuild reads a source as a URL, relative to the file.
        map.sources = [encodeURIComponent(basename(path))];
        const contents = `${code}\n//# sourceMappingURL=${map.toUrl()}`;
        // `default` stands for the loader that the build has set for this extension.
        return { contents, loader: 'default' };
      });
    },
  };
}
