/** Transforms a source for Node, which reads the source map from its last line. */
import { SourceMap, type LoadFnOutput, type SourceMapping } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Bundle, SourceMapSegment } from 'magic-string';
import type { Libraries } from './libraries.js';
import type { Origin } from './syntax.js';
import { mayHaveInline, SCRIPT_FILE, transform } from './transform.js';

const INLINE_MAP = /\/\/# sourceMappingURL=data:application\/json[^,]*;base64,([\w+/=]+)\s*$/;

/** The map of a tool that has compiled the file first, as tsx may. */
function earlierMap(text: string): SourceMap | undefined {
  const encoded = INLINE_MAP.exec(text)?.[1];
  return encoded === undefined
    ? undefined
    : new SourceMap(JSON.parse(Buffer.from(encoded, 'base64').toString()));
}

function mapUrl(
  { strings }: Libraries,
  output: Bundle,
  path: string,
  earlier: SourceMap | undefined,
): string {
  const map = output.generateDecodedMap({ hires: 'boundary' });
  if (earlier === undefined)
    return new strings.SourceMap({
      ...map,
      sources: [pathToFileURL(path).href],
      sourcesContent: [],
    }).toUrl();
  const { sources, sourcesContent } = earlier.payload;
  const throughEarlier = ([column, , line, sourceColumn]: SourceMapSegment): SourceMapSegment => {
    const entry = earlier.findEntry(line!, sourceColumn!) as Partial<SourceMapping>;
    if (entry.originalSource === undefined) return [column];
    return [
      column,
      sources.indexOf(entry.originalSource),
      entry.originalLine!,
      entry.originalColumn!,
    ];
  };
  const mappings = map.mappings.map((segments) => segments.map(throughEarlier));
  return new strings.SourceMap({ ...map, sources, sourcesContent, mappings }).toUrl();
}

/** Returns nothing if the file stays as it is. */
export function withTwins(libraries: Libraries, text: string, path: string): string | undefined {
  if (!SCRIPT_FILE.test(path) || !mayHaveInline(text)) return undefined;
  const earlier = earlierMap(text);
  const origin: Origin = (line, column) => {
    const entry = earlier?.findEntry(line - 1, column) as Partial<SourceMapping> | undefined;
    return [(entry?.originalLine ?? line - 1) + 1, entry?.originalColumn ?? column];
  };
  const output = transform(libraries, text, path, origin);
  if (output === undefined) return undefined;
  // Of two such comments, Node reads the last.
  return `${output.toString()}\n//# sourceMappingURL=${mapUrl(libraries, output, path, earlier)}`;
}

export function loadedWithTwins(
  libraries: Libraries,
  url: string,
  loaded: LoadFnOutput,
): LoadFnOutput {
  const { source } = loaded;
  if (!url.startsWith('file:') || !source) return loaded;
  const path = fileURLToPath(url);
  if (!SCRIPT_FILE.test(path)) return loaded;
  const changed = withTwins(
    libraries,
    typeof source === 'string' ? source : new TextDecoder().decode(source),
    path,
  );
  return changed === undefined ? loaded : { ...loaded, source: changed };
}
