/** What each bundler needs of the transform. */
import type { SourceMap } from 'magic-string';
import type { Libraries } from '../libraries.js';
import { transform } from '../transform.js';

export const ENTRY = 'waitwise/unplugin';

/** Returns nothing if the file stays as it is. */
export function transformWithMap(
  libraries: Libraries,
  text: string,
  path: string,
): { code: string; map: SourceMap } | undefined {
  const output = transform(libraries, text, path);
  return (
    output && {
      code: output.toString(),
      map: output.generateMap({ hires: 'boundary', includeContent: true }),
    }
  );
}
