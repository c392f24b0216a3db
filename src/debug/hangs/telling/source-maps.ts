/** Applies the source maps that files name on disk, for a program that runs without `--enable-source-maps`. */
import type { SourceMap } from 'node:module';
import { builtin } from '../../../core/node.js';
import { IN_LIBRARY, type Stack, type StackFrame } from '../../stacks/frames.js';

const MAP_COMMENT = /\/\/[#@] sourceMappingURL=(\S+)\s*$/;

interface FoundMap {
  readonly map: SourceMap;
  /** What the paths of its sources are relative to. */
  readonly base: URL;
}

function textAt(url: URL): string {
  if (url.protocol !== 'data:') return builtin('fs').readFileSync(url, 'utf8');
  const [, head, body] = /^([^,]*),(.*)$/s.exec(url.href)!;
  return head!.endsWith(';base64')
    ? Buffer.from(body!, 'base64').toString()
    : decodeURIComponent(body!);
}

/** Undefined if it has none, or one that cannot be read: the lines of the running code are then shown. */
function mapOf(file: string): FoundMap | undefined {
  try {
    if (!builtin('path').isAbsolute(file) || !builtin('fs').statSync(file).isFile())
      return undefined;
    const fileUrl = builtin('url').pathToFileURL(file);
    const name = MAP_COMMENT.exec(textAt(fileUrl))?.[1];
    if (name === undefined) return undefined;
    const url = new URL(name, fileUrl);
    const payload = JSON.parse(textAt(url).replace(/^\uFEFF/, '')) as SourceMap['payload'];
    const root = payload.sourceRoot ? payload.sourceRoot.replace(/\/?$/, '/') : '';
    const base = new URL(root, url.protocol === 'data:' ? fileUrl : url);
    return { map: new (builtin('module').SourceMap)(payload), base };
  } catch {
    return undefined;
  }
}

function pathOf(source: string, base: URL): string {
  try {
    return builtin('url').fileURLToPath(new URL(source, base));
  } catch {
    // Bundlers also name sources as `webpack://app/./src/cart.ts`.
    return source;
  }
}

export class SourceMaps {
  readonly #maps = new Map<string, FoundMap | undefined>();

  stack(frames: Stack): Stack {
    return frames.map((frame) => this.frame(frame));
  }

  /** A frame that turns out to lie in a bundled dependency is no longer the user's. */
  frame(frame: StackFrame): StackFrame {
    // The text of a module that was imported from a `data:` URL may hold the program's values.
    if (frame.site.startsWith('data:'))
      return { ...frame, site: frame.site.replace(/^.*(:\d+:\d+)$/s, 'data URL$1') };
    // The program has mapped it already if its file is not the one that runs.
    const [, file, line, column] = /^(.*):(\d+):(\d+)$/s.exec(frame.site) ?? [];
    if (frame.author !== 'user' || !frame.functionId.startsWith(`${file}:`)) return frame;
    if (!this.#maps.has(file!)) this.#maps.set(file!, mapOf(file!));
    const found = this.#maps.get(file!);
    const entry = found?.map.findEntry(Number(line) - 1, Number(column) - 1);
    if (entry === undefined || !('originalSource' in entry) || !entry.originalSource) return frame;
    const source = pathOf(entry.originalSource, found!.base);
    return {
      ...frame,
      author: IN_LIBRARY.test(source) ? 'library' : 'user',
      site: `${source}:${entry.originalLine + 1}:${entry.originalColumn + 1}`,
    };
  }
}
