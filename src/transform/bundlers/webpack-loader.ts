/** The transform as a loader for webpack, which loads this file by its path. */
import { loadLibraries, type Libraries } from '../libraries.js';
import { ENTRY, transformWithMap } from './with-map.js';

interface LoaderContext {
  readonly resourcePath: string;
  callback(error: null, code: string, map: unknown): void;
}

let libraries: Libraries | undefined;

export default function loader(this: LoaderContext, text: string, earlierMap: unknown): void {
  const output = transformWithMap((libraries ??= loadLibraries(ENTRY)), text, this.resourcePath);
  if (output === undefined) this.callback(null, text, earlierMap);
  else this.callback(null, output.code, JSON.parse(output.map.toString()));
}
