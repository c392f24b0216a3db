import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
const folder = join(root, '.cache/manual');

/** Saves the first example after `heading` as a file. */
export function example(page, heading = '') {
  const text = readFileSync(join(root, `docs/${page}.md`), 'utf8');
  const [, code] = /^```ts\n(.*?)^```/ms.exec(text.slice(text.indexOf(heading)));
  const file = join(folder, `${page}${heading.replace(/\W+/g, '-')}.mts`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, code);
  return { code, file };
}
